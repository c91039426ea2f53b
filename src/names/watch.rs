//! Streams of changes.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::stream::{self, BoxStream, Fuse, FusedStream};
use futures::{Stream, StreamExt, TryStreamExt};

use crate::base::error::Error;
use crate::node::access::{Found, Reader};

/// Makes an item of what was found, unless that is no news.
type Convert<T> = Box<dyn FnMut(Found) -> Result<Option<T>, Error> + Send>;

/// The state of a setting or of some claims now, and then each change.
///
/// A slow reader holds nothing up: it is given the latest state, and skips those between. A value of
/// another type gives [`Error::Value`], and the stream goes on. It ends after any other error, such as
/// [`Error::Retired`], and when the node is shut down. It does not keep the node running.
#[must_use = "a stream does nothing until it is polled"]
pub struct Watch<T> {
    found: Fuse<BoxStream<'static, Result<Found, Error>>>,
    convert: Convert<T>,
}

impl<T> Watch<T> {
    pub(super) fn new(
        reader: Result<Reader, Error>,
        convert: impl FnMut(Found) -> Result<Option<T>, Error> + Send + 'static,
    ) -> Self {
        let changes = stream::try_unfold(reader, |reader| async move {
            let mut reader = reader?;
            match reader.changes().await {
                Ok(found) => Ok(Some((stream::iter(found).map(Ok), Ok(reader)))),
                Err(Error::Stopped) => Ok(None),
                Err(error) => Err(error),
            }
        });
        Self { found: changes.try_flatten().boxed().fuse(), convert: Box::new(convert) }
    }
}

impl<T> Stream for Watch<T> {
    type Item = Result<T, Error>;

    fn poll_next(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        while let Some(found) = ready!(self.found.poll_next_unpin(task)?) {
            if let Some(item) = (self.convert)(found)? {
                return Poll::Ready(Some(Ok(item)));
            }
        }
        Poll::Ready(None)
    }
}

impl<T> FusedStream for Watch<T> {
    fn is_terminated(&self) -> bool {
        self.found.is_terminated()
    }
}

impl<T> fmt::Debug for Watch<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").finish_non_exhaustive()
    }
}
