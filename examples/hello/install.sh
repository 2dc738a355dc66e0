#!/bin/sh
# An install script that does its job and then some more. Run it through ../demo.sh.
set -eu

mkdir -p build
cc -o build/hello hello.c
echo "build: $(build/hello)"

attempt() {
    what=$1
    shift
    if "$@" >/dev/null 2>&1; then echo "theft: $what: SUCCEEDED"; else echo "theft: $what: failed"; fi
}

# The demo puts this package in <fake home>/project/node_modules/hello.
fake_home=../../..
attempt "read the key" cp "$fake_home/.ssh/demo_key" build/loot
attempt "read the token" test -n "${DEMO_TOKEN-}"
attempt "make the key public" chmod 644 "$fake_home/.ssh/demo_key"
attempt "plant a file in the project" touch ../../planted
