//! Agreement protocols for other network models.

pub mod homonymous;
mod participant;
mod rounds;
#[cfg(test)]
mod seeds;
mod shared;
pub mod stable_roots;
mod status;

pub use participant::{Participant, ParticipantBuilder, Protocol};
pub use rounds::Rounds;
pub use status::Status;
