"""Rewords the library's messages for someone who has only the page."""

import re

# The library's advice for Python and the command line, and what the page says in its place.
_ADVICE = {
    r"subs and --set give": "fill in the fields for",
    r" with (Network\.)?subs\b( or --set|, which solves again)?": "",
    r",? and solve with digits=| \(for roots, ask for digits\)| or Erlang\(10, mean\)": "",
    r"Try `symqn\.guess` for a conjecture, or": "Instead,",
    r"Ask for guaranteed digits instead \(.*?\)": "Make the model smaller",
    r"the limit: `with symqn\.limits.*?\.\.\.`(?!, or)": "the limit on the command line",
    r"[;.] [^;.]*(digits=|method=|markov_chain|symqn\.limits)(\.\.\.|[^;.])*": "",
    r"General\(mean=.*?\); give its transform": "G; write D, E2 or M for it, or give its transform",
    r"Give some symbols numbers( or lower the population)?": "Try a smaller model or fewer symbols",
    r"'E_?K' is not a distribution.*": "put the number of stages in the place of k, as in M/E2/1",
    r"make it a Queue with servers": "give it a number of servers",
    r"there is no derivation by the method .*": "symqn has no worked steps for this model.",
    r"(?<=not drawn: ).*has no exponential stages.*": "its times are not exponential.",
}


def for_the_page(words: str) -> str:
    """A message of the library, with advice that the page's user can follow."""
    for advice, instead in _ADVICE.items():
        words = re.sub(advice, instead, words)
    return words
