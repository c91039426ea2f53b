//! What the protocols have in common.
//!
//! A protocol is a [`Machine`](machine::Machine). A [`Stack`](stack::Stack) puts it on top of
//! reliable delivery and the wire format, and is as pure. The [`Host`](host::Host) actor gives that
//! a clock and a transport.

pub(crate) mod delivery;
pub(crate) mod host;
pub(crate) mod machine;
pub(crate) mod members;
pub(crate) mod omega;
pub(crate) mod stack;
#[cfg(test)]
pub(crate) mod testnet;
