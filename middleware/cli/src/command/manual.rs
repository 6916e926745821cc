use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use crate::Arguments;

/// Write the man pages, and completions for bash, zsh and fish
#[derive(Debug, clap::Args)]
pub struct Manual {
    /// A folder like /usr/share, such as ~/.local/share
    folder: PathBuf,
}

impl Manual {
    pub fn run(self) -> Result<()> {
        let made = |part: &str| {
            let folder = self.folder.join(part);
            std::fs::create_dir_all(&folder).with_context(|| folder.display().to_string()).map(|()| folder)
        };
        clap_mangen::generate_to(Arguments::command(), made("man/man1")?)?;
        for (shell, part) in [
            (Shell::Bash, "bash-completion/completions"),
            (Shell::Zsh, "zsh/vendor-completions"),
            (Shell::Fish, "fish/vendor_completions.d"),
        ] {
            clap_complete::generate_to(shell, &mut Arguments::command(), "tersecast", made(part)?)?;
        }
        Ok(())
    }
}
