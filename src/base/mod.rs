//! The vocabulary that every other module shares. It imports none of them.

pub(crate) mod bounds;
mod codec;
pub(crate) mod error;
pub(crate) mod id;
pub(crate) mod landmark;
pub(crate) mod lease;
pub(crate) mod members;
pub(crate) mod observe;
pub(crate) mod options;
pub(crate) mod quorum;
pub(crate) mod status;
pub(crate) mod time;
pub(crate) mod timing;
pub(crate) mod topic;
pub(crate) mod value;
