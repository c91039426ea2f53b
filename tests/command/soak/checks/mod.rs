//! Judges of a run's history. The tests of each give it histories that it must refuse.

pub mod register;
pub mod resources;
pub mod tenures;
pub mod winners;

/// A summary of what was checked, or the violation.
pub type Verdict = Result<String, String>;

#[track_caller]
fn assert_refused(verdict: Verdict, words: &str) {
    assert!(verdict.as_ref().is_err_and(|violation| violation.contains(words)), "{verdict:?}");
}
