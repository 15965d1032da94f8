//! The config file's parser, for the fuzz targets.

use std::fmt::{Debug, Display};

use super::{Options, Settings, reader};

/// The settings that a file of these bytes gives with no flags, or the complaint.
pub fn read_config(bytes: &[u8]) -> Result<impl Debug + Display + PartialEq + use<>, String> {
    let options = reader::parse(bytes).map_err(|problem| problem.complaint)?;
    let settings = Settings::merge(Options::default(), options)?;
    settings.faults();
    Ok(settings)
}
