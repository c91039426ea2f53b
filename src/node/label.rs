//! The name that each value of a named topic begins with.

use std::sync::Arc;

use crate::base::error::Error;
use crate::wire::append;

/// Keys and messages have only a hash of a name. So every value is stored behind the name itself, and a
/// reader can tell if two names were ever taken for one. The default topic's label is empty.
#[derive(Clone, Debug, Default)]
pub(crate) struct Label(Option<Arc<str>>);

impl Label {
    pub(crate) fn new(name: Option<Arc<str>>) -> Self {
        Self(name)
    }

    /// Puts the label in front of `value`.
    #[inline]
    pub(crate) fn attach(&self, value: &mut Vec<u8>) {
        if let Some(name) = &self.0 {
            let mut label = Vec::new();
            append(&mut label, &**name);
            value.splice(..0, label);
        }
    }

    /// What follows the label in `value`.
    #[inline]
    pub(crate) fn detach<'a>(&self, value: &'a [u8]) -> Result<&'a [u8], Error> {
        let Some(name) = &self.0 else { return Ok(value) };
        let (found, rest) = Self::split(value)?;
        Self::check(name, found).map(|()| rest)
    }

    /// The name in front of `value`, and what follows it.
    pub(crate) fn split(value: &[u8]) -> Result<(&str, &[u8]), Error> {
        postcard::take_from_bytes(value).map_err(|_| Error::Value("the value lacks its topic's name".into()))
    }

    /// Fails unless the name `found` with a value is the one `asked` for.
    pub(crate) fn check(asked: &str, found: &str) -> Result<(), Error> {
        if asked == found {
            Ok(())
        } else {
            Err(Error::NameClash { asked: asked.to_owned(), found: found.to_owned() })
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_under_another_name_is_reported() {
        let label = |name: &str| Label::new(Some(name.into()));
        let mut value = b"value".to_vec();
        label("ours").attach(&mut value);
        assert_eq!(label("ours").detach(&value).unwrap(), b"value");
        assert!(
            matches!(label("theirs").detach(&value), Err(Error::NameClash { found, .. }) if found == "ours")
        );
    }
}
