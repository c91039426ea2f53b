//! The agreement driver: Algorithm 4 of Jeanneau et al., for many instances, spaces and lanes.

mod backoff;
mod each;
mod open_page;
mod retirements;
mod room;
mod spaces;

#[cfg(test)]
pub(crate) use self::each::Driver;
pub(crate) use self::open_page::{DriverOutbox, Failure};
pub(crate) use self::spaces::Drivers;
