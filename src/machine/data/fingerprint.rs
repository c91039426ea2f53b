//! How a frame shows the settings that a cluster must share.

use serde::{Deserialize, Serialize};

use crate::base::quorum::RuleKind;

/// Those settings, as release 0.1 sends them.
#[derive(Clone, Copy, Debug, Deserialize)]
pub(crate) struct SharedSettings {
    pub(crate) k: u16,
    pub(crate) lanes: u8,
    pub(crate) rule_kind: u8,
    /// A hash of the rules of all lanes.
    pub(crate) rule: [u8; 8],
    pub(crate) alpha: u8,
    pub(crate) detector: u8,
}

/// The same in seven bytes, since every frame has it. Each setting keeps bits of its own, so that the one
/// that differs can be named.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint {
    k: u16,
    lanes: u8,
    /// The kind of rule, the Alpha and the detector.
    choices: u8,
    /// The first half of the rules' hash.
    rule: [u8; 4],
}

/// The bits of `choices`.
const RULE_KIND: u8 = 0b0000_0111;
const ALPHA: u8 = 0b0001_1000;
const DETECTOR: u8 = 0b1110_0000;

impl From<SharedSettings> for Fingerprint {
    fn from(SharedSettings { k, lanes, rule_kind, rule, alpha, detector }: SharedSettings) -> Self {
        let place = |choice: u8, bits: u8| (choice << bits.trailing_zeros()) & bits;
        let choices = place(rule_kind, RULE_KIND) | place(alpha, ALPHA) | place(detector, DETECTOR);
        let [rule @ .., _, _, _, _] = rule;
        Self { k, lanes, choices, rule }
    }
}

impl Fingerprint {
    /// The name of a setting that `other` does not share, given this node's kind of rule.
    pub(crate) fn difference(&self, other: &Self, kind: RuleKind) -> Option<&'static str> {
        let differs_in = |bits: u8| (self.choices ^ other.choices) & bits != 0;
        let settings = [
            ("k", self.k != other.k),
            ("lanes", self.lanes != other.lanes),
            (RuleKind::Mixed.setting(), differs_in(RULE_KIND)),
            (kind.setting(), self.rule != other.rule),
            ("alpha", differs_in(ALPHA)),
            ("detector", differs_in(DETECTOR)),
        ];
        settings.into_iter().find_map(|(name, differs)| differs.then_some(name))
    }
}
