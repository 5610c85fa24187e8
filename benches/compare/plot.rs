//! The plot of time against the caller's size.

use std::error::Error;
use std::path::Path;

use plotters::prelude::*;

use crate::race::Timing;

pub struct Panel {
    pub variable: &'static str,
    /// Each has the same sides.
    pub rows: Vec<(usize, Vec<Timing>)>,
}

pub fn draw(path: &Path, panels: &[Panel]) -> Result<(), Box<dyn Error>> {
    const COLOURS: [RGBColor; 4] = [
        RGBColor(0, 114, 178),
        RGBColor(0, 158, 115),
        RGBColor(230, 159, 0),
        RGBColor(213, 94, 0),
    ];
    let page = SVGBackend::new(path, (960, 380)).into_drawing_area();
    page.fill(&WHITE)?;
    for (panel, area) in panels.iter().zip(page.split_evenly((1, panels.len()))) {
        let largest = panel.rows.last().map_or(1, |row| row.0);
        let times = panel
            .rows
            .iter()
            .flat_map(|row| &row.1)
            .map(|it| it.total.median);
        let time_axis = (50.0..times.fold(0.0, f64::max).powf(1.3)).log_scale();
        let mut chart = ChartBuilder::on(&area)
            .margin(16)
            .x_label_area_size(44)
            .y_label_area_size(72)
            .build_cartesian_2d(0..largest, time_axis)?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .x_labels(6)
            .y_label_formatter(&|time| format!("{time:.0}"))
            .label_style(("sans-serif", 15))
            .x_desc(panel.variable)
            .y_desc("spawn + wait, µs")
            .draw()?;
        for (index, (side, colour)) in panel.rows[0].1.iter().zip(COLOURS).enumerate() {
            let style = colour.stroke_width(2);
            let points = panel
                .rows
                .iter()
                .map(|(size, timings)| (*size, timings[index].total.median));
            chart
                .draw_series(LineSeries::new(points, style).point_size(2))?
                .label(side.name.replace('`', ""))
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperLeft)
            .label_font(("sans-serif", 15))
            .background_style(WHITE.mix(0.8))
            .draw()?;
    }
    Ok(page.present()?)
}
