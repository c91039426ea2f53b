//! What the state machines exchange and store.
//!
//! The order of fields and variants in these types is the wire format and the stored format.

pub(crate) mod batch;
pub(crate) mod by_space;
pub(crate) mod carried;
pub(crate) mod closed;
pub(crate) mod doubt;
pub(crate) mod era;
pub(crate) mod fingerprint;
pub(crate) mod incarnation;
pub(crate) mod instances;
pub(crate) mod lane;
pub(crate) mod lease;
pub(crate) mod ledger;
pub(crate) mod mask;
pub(crate) mod packet;
pub(crate) mod page;
pub(crate) mod page_map;
pub(crate) mod passage;
pub(crate) mod presence;
pub(crate) mod probe;
pub(crate) mod record;
pub(crate) mod rung;
pub(crate) mod space;
pub(crate) mod step;
pub(crate) mod stored;
pub(crate) mod version_1;
pub(crate) mod version_2;
pub(crate) mod vote;
