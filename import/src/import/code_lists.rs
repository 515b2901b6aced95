//! What an upload knows that its owner's code list needs, and that is in none of its documents.

use std::collections::HashSet;

use super::{Import, Scan};
use crate::code_lists::Trees;
use crate::error::Error;
use crate::event::EventCode;
use crate::omop::{self, Holds, Vocabulary};
use crate::pass::{Pass, PassConfig, Survey};

impl Import {
    /// The trees that these codes are in. It reads an OMOP folder's vocabulary again.
    #[doc(hidden)]
    pub fn trees(&self, codes: impl Iterator<Item = EventCode>) -> Result<Trees<'_>, Error> {
        let PassConfig { options, rule, .. } = &self.config;
        let parents = options.parents.as_ref().map(|_| &rule.parents);
        let concepts = HashSet::from_iter(codes.filter_map(|code| omop::id_of(&code)));
        if !options.omop || concepts.is_empty() {
            return Ok(Trees { parents, ..Trees::default() });
        }
        let mut vocabulary = self.survey(Vocabulary::of(concepts.clone()), Holds::Ancestors)?;
        vocabulary.use_ancestors();
        let mut vocabulary = self.survey(vocabulary, Holds::Concepts)?;
        // The table may have been cut down to this upload's concepts, and so say nothing of the others.
        vocabulary.used = &concepts & &self.config.vocabulary.used;
        Ok(Trees { parents, vocabulary })
    }

    pub(crate) fn survey(&self, vocabulary: Vocabulary, only: Holds) -> Result<Vocabulary, Error> {
        let mut scan = Scan {
            sources: &self.sources,
            notes: Vec::new(),
            progress: &|_| {},
            wanted: &|| true,
            done: 0,
        };
        let mut pass = Pass::new(&self.config);
        pass.survey = Some(Survey { looks_up: true, only: Some(only), vocabulary });
        scan.read(&mut pass, &mut |_, _| Ok(()))?;
        Ok(pass.survey.map(|survey| survey.vocabulary).unwrap_or_default())
    }
}
