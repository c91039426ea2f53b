//! Agreement protocols for other network models.
//!
//! | module | for |
//! |---|---|
//! | [`quorum_only`] | known members, and no timing at all, at the price of many values |
//! | [`vector_omega`] | known members, and several leaders of which one has to settle |
//! | [`cup`] | processes that each know a few others |
//! | [`stable_roots`] | lock-step rounds on one-way links that keep changing |
//! | [`homonymous`] | processes that share ids or have none |
//!
//! Each runs as a [`Participant`], on any [`Transport`](crate::transport::Transport). None stores
//! anything, so none survives a restart. `docs/protocols.md` compares them with [`Node`](crate::Node).
//!
//! ```
//! # #[cfg(feature = "udp")]
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use kset::protocols::{Participant, vector_omega::VectorOmega};
//! use kset::transport::Udp;
//!
//! let first = Udp::builder("127.0.0.1:0").insecure().bind()?;
//! let second = Udp::builder("127.0.0.1:0").peer(first.local_addr()).insecure().bind()?;
//!
//! // Two of the three members are a quorum.
//! let protocol = VectorOmega::new([1, 2, 3]);
//! let one = Participant::<String>::builder(1, protocol.clone()).transport(first).start().await?;
//! let two = Participant::<String>::builder(2, protocol).transport(second).start().await?;
//!
//! assert_eq!(two.propose(0, "channel 11".into()).await?.value, "channel 11");
//! assert_eq!(one.decision(0).await?.value, "channel 11");
//! # Ok(()) }
//! # #[cfg(not(feature = "udp"))] fn main() {}
//! ```

pub mod cup;
pub mod homonymous;
mod participant;
pub mod quorum_only;
mod rounds;
#[cfg(test)]
mod seeds;
mod shared;
pub mod stable_roots;
mod status;
pub mod vector_omega;

pub use participant::{Participant, ParticipantBuilder, Protocol};
pub use rounds::Rounds;
#[cfg(feature = "sim")]
pub(crate) use shared::members::INSTANCES;
pub use status::Status;
