//! `index` and `locate`.

mod changes;
mod doubt;
mod fields;
mod formats;
mod logs;
mod model;
mod packing;
mod search;
mod traps;
mod unread;

use crate::*;

/// A sandbox with these files, each in any folders that its name has.
fn lake(files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    files.iter().for_each(|(name, contents)| sandbox.write_in_folder(name, contents));
    sandbox
}

impl Sandbox {
    fn write_in_folder(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        self.write(name, contents);
    }
}
