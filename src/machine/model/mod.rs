//! Model checks of the real [`Ladder`](super::alpha::ladder::Ladder) and
//! [`Driver`](super::driver::Driver). `docs/checking.md` has the bounds and argues the reductions.

mod case;
mod process;
mod system;
mod tables;
mod tests;
