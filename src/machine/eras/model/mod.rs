//! An exhaustive check of the hand-over, on the shipped [`Succession`](super::Succession), walks, ledgers and Alphas.
//!
//! The model stands in for the relay and the driver. The eras are given, and any node may learn the next at any
//! moment, which is more than choosing them would allow. There is one instance.

mod member;
mod schedules;
mod system;
mod tests;
