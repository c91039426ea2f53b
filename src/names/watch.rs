//! Streams of changes.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::stream::{self, BoxStream, Fuse, FusedStream};
use futures::{Stream, StreamExt, TryStreamExt};

use crate::base::error::Error;
use crate::node::access::{Found, Reader};

/// The state of a setting, an election, some claims or the voters now, and then each change.
///
/// A slow reader holds nothing up: it is given the latest state, and skips those between. A value of
/// another type gives [`Error::Value`], and the stream goes on. It ends after any other error, such as
/// [`Error::Retired`], and when the node is shut down. It does not keep the node running.
#[must_use = "a stream does nothing until it is polled"]
pub struct Watch<T>(Fuse<BoxStream<'static, Result<T, Error>>>);

impl<T: 'static> Watch<T> {
    /// Gives what `convert` makes of each thing that `reader` finds, unless that is no news.
    pub(super) fn new(
        reader: Result<Reader, Error>,
        mut convert: impl FnMut(Found) -> Result<Option<T>, Error> + Send + 'static,
    ) -> Self {
        let changes = stream::try_unfold(reader, |reader: Result<Reader, Error>| async move {
            let mut reader = reader?;
            let found = reader.changes().await?;
            Ok::<_, Error>(Some((stream::iter(found).map(Ok::<_, Error>), Ok(reader))))
        });
        let mut found = changes.try_flatten().boxed().fuse();
        Self::of(stream::poll_fn(move |task| {
            while let Some(found) = ready!(found.poll_next_unpin(task)?) {
                if let Some(item) = convert(found)? {
                    return Poll::Ready(Some(Ok(item)));
                }
            }
            Poll::Ready(None)
        }))
    }

    pub(crate) fn of(items: impl Stream<Item = Result<T, Error>> + Send + 'static) -> Self {
        let mut items = items.boxed();
        let until_shutdown = stream::poll_fn(move |task| {
            items.poll_next_unpin(task).map(|item| item.filter(|item| !matches!(item, Err(Error::Stopped))))
        });
        Self(until_shutdown.boxed().fuse())
    }
}

impl<T> Stream for Watch<T> {
    type Item = Result<T, Error>;

    fn poll_next(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll_next_unpin(task)
    }
}

impl<T> FusedStream for Watch<T> {
    fn is_terminated(&self) -> bool {
        self.0.is_terminated()
    }
}

impl<T> fmt::Debug for Watch<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").finish_non_exhaustive()
    }
}
