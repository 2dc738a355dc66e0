//! What the project jail protects, by name. To add a path, add it to a row.

/// What runs later without being asked. These are read-only, present or not, in the project's root
/// and in each folder from there to the working folder.
#[rustfmt::skip]
pub const RUN_LATER: &[&str] = &[
    // git. What is named inside `.git` stays read-only when the rest is granted.
    ".git", ".git/hooks", ".git/config", ".git/config.worktree", ".git/commondir", ".git/modules",
    ".git/worktrees",
    // Managers of git hooks.
    ".husky", ".githooks", ".lefthook.yml", "lefthook.yml", "lefthook-local.yml",
    ".pre-commit-config.yaml",
    // CI services.
    ".github/workflows", ".github/actions", ".forgejo/workflows", ".gitea/workflows",
    ".gitlab-ci.yml", ".circleci", ".buildkite", ".drone.yml", ".travis.yml", ".woodpecker",
    ".woodpecker.yml", "azure-pipelines.yml", "bitbucket-pipelines.yml", "Jenkinsfile",
    // Editors.
    ".vscode/tasks.json", ".vscode/settings.json", ".vscode/launch.json", ".vscode/mcp.json",
    ".devcontainer", ".devcontainer.json", ".idea", ".zed", ".nvim.lua", ".exrc", ".dir-locals.el",
    // Coding agents.
    ".claude", ".codex", ".cursor", ".gemini", ".github/hooks", ".kiro", ".mcp.json", ".opencode",
    "opencode.json", ".windsurf",
    // What a shell runs on entering the folder.
    ".envrc", ".mise.toml", "mise.toml", "mise.local.toml",
    // Package managers' settings.
    ".npmrc", ".pnpmfile.cjs", ".pnpmfile.mjs", ".yarnrc", ".yarnrc.yml", ".yarn/plugins",
    ".yarn/releases", "bunfig.toml", ".cargo/config", ".cargo/config.toml", ".mvn", "uv.toml",
    // Each file that can hold the policy.
    "buildjail.json", "package.json", "pnpm-workspace.yaml", "aube-workspace.yaml",
];

/// Files and folders that hold nothing but credentials. They are unreadable at any depth.
#[rustfmt::skip]
pub const CREDENTIALS: &[&str] = &[
    ".netrc", "_netrc", ".git-credentials", ".pypirc", ".pgpass", ".vault-token", ".sentryclirc",
    ".dev.vars", "gha-creds-*.json", ".aws", ".gnupg", ".ssh",
];

/// Settings that may hold a credential among the rest. At any depth, they are shown without it.
pub const SETTINGS: &[&str] = &[".npmrc", ".yarnrc", ".yarnrc.yml", "bunfig.toml"];
