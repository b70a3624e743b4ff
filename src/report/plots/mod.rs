//! Which figures an experiment gets, and how they are drawn.
//!
//! [`choice`] picks the plots, and [`panels`] sorts the records into each one's [`figure`]. [`layout`] draws that
//! as a [`scene`] of lines, shapes and text, which [`svg`] and [`pdf`] write out.

mod axis;
pub mod choice;
pub mod figure;
pub mod font;
mod labels;
pub mod layout;
mod legend;
mod panels;
pub mod pdf;
mod pen;
pub mod scene;
pub mod svg;
