//! Agreement in lock-step rounds over one-way links.
