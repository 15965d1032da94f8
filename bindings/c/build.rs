//! Gives the shared library its soname.

fn main() {
    // The number rises only with a change that breaks programs. `install` has it too.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libxamp.so.0");
    println!("cargo::rerun-if-changed=build.rs");
}
