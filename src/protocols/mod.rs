//! Agreement protocols for other network models.

pub mod homonymous;
mod participant;
mod shared;
pub mod stable_roots;
mod status;

pub use participant::{Participant, ParticipantBuilder, Protocol};
pub use status::Status;
