//! Asking before something that cannot be undone.

use std::io::{self, BufRead, IsTerminal, Read, Write};

use anyhow::{Context, Result, ensure};

use crate::output::Text;

/// Fails unless there is a terminal to ask on. It comes before the work that the question needs.
pub(crate) fn require_terminal(command: &str) -> Result<()> {
    ensure!(
        io::stdin().is_terminal(),
        "`{command}` asks first, and there is no terminal: give --yes"
    );
    Ok(())
}

/// Fails unless the answer is yes.
pub(crate) fn ask(question: &str) -> Result<()> {
    write!(io::stderr(), "{} [y/N] ", Text(question)).context("cannot ask")?;
    let mut answer = Vec::new();
    io::stdin()
        .lock()
        .take(1024)
        .read_until(b'\n', &mut answer)
        .context("cannot read the answer")?;
    ensure!(is_yes(&answer), "the answer was not yes, so nothing was changed");
    Ok(())
}

fn is_yes(answer: &[u8]) -> bool {
    [&b"y"[..], b"yes"].iter().any(|yes| answer.trim_ascii().eq_ignore_ascii_case(yes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_yes_is_yes() {
        let answers = ["y\n", " YES\r\n", "", "\n", "no\n", "yesterday\n"];
        assert_eq!(
            answers.map(|it| is_yes(it.as_bytes())),
            [true, true, false, false, false, false]
        );
    }
}
