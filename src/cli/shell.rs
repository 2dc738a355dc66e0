//! `buildjail shell`

#![forbid(unsafe_code)]

use anyhow::Result;
use clap::Args;

use super::options::Terms;
use crate::install::shell;
use crate::jail::Exit;

const EXAMPLES: &str = "\
Examples:
  buildjail shell sharp
  buildjail shell --allow-net github.com esbuild@0.25.0
  echo 'node-gyp rebuild' | buildjail shell node_modules/bufferutil";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// An installed package: its name, name@version or folder
    package: String,

    #[command(flatten)]
    terms: Terms,
}

pub fn execute(arguments: &Arguments) -> Result<Exit> {
    shell::open(&arguments.package, arguments.terms.request(None))
}
