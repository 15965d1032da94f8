//! Whether the watchers were told just what happened.

use super::{CAST, SITES};
use crate::exit::Stop;

/// One thing that a watcher was told.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum News {
    List,
    Joined,
    Gone,
    FilterIn(String),
    FilterOut(String),
}

/// The script has already seen the right members at each step.
pub(super) fn judge(news: [&[News]; 2]) -> Result<&'static str, Stop> {
    for (site, news) in news.into_iter().enumerate() {
        if news != expected(site) {
            return Err(Stop::Failed(format!(
                "the watcher in {} was told {news:?}, not {:?}; unless this machine stalled for \
                 seconds, please report this",
                SITES[site],
                expected(site)
            )));
        }
    }
    Ok("The answers were right: at each step, every watch and resolve came to exactly\n\
        the members in reach, and the cut was one notice on each side.")
}

fn expected(site: usize) -> Vec<News> {
    let filter = [News::FilterOut, News::FilterIn][site](SITES[1].to_owned());
    let returned = CAST.iter().filter(|it| it.2 != site).map(|_| News::Joined);
    let before = [News::List].into_iter().chain(CAST.map(|_| News::Joined));
    before.chain([filter]).chain(returned).collect()
}

#[cfg(test)]
mod tests {
    use super::News::*;
    use super::*;

    #[test]
    fn a_cut_must_be_one_notice_of_the_right_kind() {
        let story = |cut: &[News]| [&[List, Joined, Joined, Joined], cut, &[Joined]].concat();
        let outside = story(&[FilterOut("/boston".into()), Joined]);
        let notice = FilterIn("/boston".into());
        assert!(judge([&outside, &story(std::slice::from_ref(&notice))]).is_ok());
        for cut in [&[Gone][..], &[FilterOut("/paris".into())], &[notice.clone(), notice]] {
            assert!(judge([&outside, &story(cut)]).is_err(), "{cut:?}");
        }
    }
}
