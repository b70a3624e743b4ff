mod filter;
#[cfg(test)]
mod testing;
fn main() {}
