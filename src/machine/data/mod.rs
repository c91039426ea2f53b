//! What the state machines exchange and store. The order of fields and variants here is the wire
//! and stored format.

pub(crate) mod batch;
pub(crate) mod doubt;
pub(crate) mod ledger;
pub(crate) mod packet;
pub(crate) mod pages;
pub(crate) mod record;
pub(crate) mod rung;
pub(crate) mod slots;
pub(crate) mod stored;
pub(crate) mod version_1;
pub(crate) mod vote;
