//! Model checks of the real [`Leases`](super::Leases) machine, in discrete time. `docs/checking.md` has the
//! bounds, and says what is left out.

mod case;
mod member;
mod system;
mod tables;
mod tests;
