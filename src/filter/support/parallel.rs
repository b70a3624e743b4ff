//! Running a few large tasks side by side.

/// Runs each task on a thread of its own, the first on the caller's. Results keep the tasks' order.
pub fn fan_out<T: Send, R: Send>(tasks: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let mut tasks = tasks.into_iter();
    let first = tasks.next();
    std::thread::scope(|scope| {
        let others: Vec<_> = tasks.map(|task| scope.spawn(|| work(task))).collect();
        let joined = others
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        first.map(&work).into_iter().chain(joined).collect()
    })
}

/// Cuts `items` into at most `parts` slices of nearly equal length.
pub fn shares<T>(items: &[T], parts: usize) -> std::slice::Chunks<'_, T> {
    items.chunks(items.len().div_ceil(parts.max(1)).max(1))
}
