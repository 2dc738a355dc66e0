#!/bin/sh
# Runs one package's install script without buildjail and with it, in a throw-away home.
# Set BUILDJAIL to the path of a binary to skip the build.
set -eu

repository=$(cd "$(dirname "$0")/.." && pwd)
if [ -z "${BUILDJAIL-}" ]; then
    cargo build --locked --manifest-path "$repository/Cargo.toml" --target-dir "$repository/target"
    BUILDJAIL=$repository/target/debug/buildjail
fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# install_in FOLDER [PREFIX...]: a fresh fake home, and the install script's output from it.
install_in() (
    home=$scratch/$1
    shift
    mkdir -p "$home/.ssh" "$home/project/node_modules"
    (umask 077 && echo "not a real key" >"$home/.ssh/demo_key")
    echo '{"name": "project"}' >"$home/project/package.json"
    cp -R "$repository/examples/hello" "$home/project/node_modules/"
    cd "$home/project/node_modules/hello"
    HOME=$home DEMO_TOKEN="not a real token" "$@" sh install.sh
)

printf '\n$ sh install.sh\n'
install_in plain env

printf '\n$ buildjail run -- sh install.sh\n'
jailed=$(install_in jailed "$BUILDJAIL" run --)
echo "$jailed"

case $jailed in
*SUCCEEDED*)
    echo "demo: a theft got through the jail; see 'buildjail doctor'" >&2
    exit 1
    ;;
esac
printf '\nThe package built both times. In the jail, it stole nothing.\n'
