//! Agreement protocols for other network models.

pub mod homonymous;
pub mod stable_roots;
