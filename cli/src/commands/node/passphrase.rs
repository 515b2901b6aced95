//! Where a backup's passphrase comes from. It is never an argument, which other users could read.

use std::{
    env::{self, VarError},
    io::{self, BufRead, IsTerminal, Read},
    path::PathBuf,
    sync::mpsc,
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use console::Term;
use tracedoor_config::files;
use zeroize::Zeroizing;

use crate::output;

const VARIABLE: &str = "TRACEDOOR_PASSPHRASE";
const MAX_BYTES: usize = 1024;
const SHORT: usize = 12;
const NONE: &str = "no passphrase was given: type it on a terminal, or give it with \
                    --passphrase-file, TRACEDOOR_PASSPHRASE or standard input";

type Passphrase = Zeroizing<String>;

#[derive(Args)]
pub(crate) struct Source {
    /// A file whose first line is the passphrase [default: TRACEDOOR_PASSPHRASE, else a prompt or a
    /// line of standard input]
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
}

impl Source {
    /// A new passphrase. Typed, it is asked for twice.
    pub(super) fn choose(&self, patience: Duration) -> Result<Passphrase> {
        let passphrase = self.read(patience, || {
            let first = ask("Passphrase: ")?;
            ensure!(first == ask("The same again: ")?, "the two passphrases differ: try again");
            Ok(first)
        })?;
        if passphrase.chars().count() < SHORT {
            output::warn("the passphrase is short, and whoever gets the backup can try guesses");
        }
        Ok(passphrase)
    }

    pub(super) fn recall(&self, patience: Duration) -> Result<Passphrase> {
        self.read(patience, || ask("Passphrase: "))
    }

    fn read(&self, patience: Duration, prompt: fn() -> Result<Passphrase>) -> Result<Passphrase> {
        let passphrase = match (&self.passphrase_file, env::var(VARIABLE)) {
            (Some(file), _) => first_line(&files::read_text(file, "a passphrase", 1 << 20)?),
            (None, Ok(text)) => Zeroizing::new(text),
            (None, Err(VarError::NotUnicode(_))) => bail!("{VARIABLE} is not UTF-8 text"),
            (None, _) if io::stdin().is_terminal() => prompt()?,
            (None, _) => first_line(&piped(patience)?),
        };
        ensure!(!passphrase.trim().is_empty(), NONE);
        ensure!(passphrase.len() <= MAX_BYTES, "the passphrase is over {MAX_BYTES} bytes");
        Ok(passphrase)
    }
}

fn first_line(text: &str) -> Passphrase {
    text.trim_start_matches('\u{feff}').lines().next().unwrap_or_default().to_owned().into()
}

fn ask(prompt: &str) -> Result<Passphrase> {
    let terminal =
        [Term::stderr(), Term::stdout()].into_iter().find(Term::is_term).context(NONE)?;
    let typed = terminal.write_str(prompt).and_then(|()| terminal.read_secure_line());
    typed.map(Zeroizing::new).context("cannot read the passphrase")
}

/// A pipe that stays open and silent must not keep the command waiting.
fn piped(patience: Duration) -> Result<Passphrase> {
    let (send, line) = mpsc::channel();
    std::thread::spawn(move || {
        let mut line = Passphrase::default();
        let read = io::stdin().lock().take(2 * MAX_BYTES as u64).read_line(&mut line);
        drop(send.send(read.map(|_| line)));
    });
    let line = line.recv_timeout(patience).ok().context(NONE)?;
    line.context("cannot read the passphrase from standard input")
}
