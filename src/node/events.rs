//! The stream of decisions.

use std::collections::VecDeque;
use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::stream::{self, BoxStream, Fuse, FusedStream};
use futures::{Stream, StreamExt};
use serde::de::DeserializeOwned;

use super::label::Label;
use crate::actor::process::{Learned, ReadJournal, Running, Target};
use crate::base::error::Error;
use crate::base::value::{self, Decision, Event};
use crate::machine::data::batch::Cursor;

/// A node's decisions and rivals, from [`Node::events`](super::Node::events).
///
/// It ends when the node stops. If a fault stopped the node, that is its last item. A value of
/// another type gives [`Error::Value`], and the stream goes on.
#[must_use = "a stream does nothing until it is polled"]
pub struct Events<V> {
    chunks: Fuse<BoxStream<'static, Result<Vec<Learned>, Error>>>,
    unread: VecDeque<Learned>,
    /// In the first of `unread`.
    cursor: Cursor,
    label: Label,
    value: PhantomData<fn() -> V>,
}

impl<V> Events<V> {
    pub(super) fn new(process: Running, target: Result<Target, Error>, label: Label) -> Self {
        let chunks = stream::try_unfold((process, target, 0), |(process, target, position)| async move {
            let target = target?;
            let chunk = match process.call(|reader| ReadJournal(target.clone(), position, reader)).await {
                Err(Error::Stopped) => return Ok(None),
                chunk => chunk?,
            };
            let position = chunk.last().map_or(position, |entry: &Learned| entry.position);
            Ok(Some((chunk, (process, Ok(target), position))))
        });
        Self {
            chunks: chunks.boxed().fuse(),
            unread: VecDeque::new(),
            cursor: Cursor::default(),
            label,
            value: PhantomData,
        }
    }
}

impl<V: DeserializeOwned> Stream for Events<V> {
    type Item = Result<Event<V>, Error>;

    #[inline]
    fn poll_next(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Self { chunks, unread, cursor, label, .. } = &mut *self;
        loop {
            let Some(Learned { rival, batch, .. }) = unread.front() else {
                let Some(chunk) = ready!(chunks.poll_next_unpin(task)?) else { return Poll::Ready(None) };
                *unread = chunk.into();
                continue;
            };
            if let Some((instance, value)) = batch.read(cursor) {
                let decision = Decision { instance, value: value::decode(label.detach(value)?)? };
                return Poll::Ready(Some(Ok(if *rival {
                    Event::Rival(decision)
                } else {
                    Event::Decided(decision)
                })));
            }
            unread.pop_front();
            *cursor = Cursor::default();
        }
    }
}

impl<V: DeserializeOwned> FusedStream for Events<V> {
    fn is_terminated(&self) -> bool {
        self.unread.is_empty() && self.chunks.is_terminated()
    }
}

impl<V> fmt::Debug for Events<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Events").finish_non_exhaustive()
    }
}
