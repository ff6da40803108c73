"""Part a query into what can be selected before imputing, and what has to wait."""

import ast
import io
import tokenize

from fpm.imputation.completed import is_named_in


def around_imputing(query: str | None, column: str) -> tuple[str | None, str | None]:
    """Return the conditions that do not name the imputed `column`, and those that do.

    Selecting first gives the patients of interest, such as those of one site, an imputation model
    of their own. A query that is not a plain chain of "and" waits as a whole.
    """
    if query is None or not is_named_in(column, query):
        return query, None
    conditions = _conditions(query)
    before = [each for each in conditions if not is_named_in(column, ast.unparse(each))]
    after = [each for each in conditions if each not in before]
    return (_all_of(before), _all_of(after)) if before and after else (None, query)


def _conditions(query: str) -> list[ast.expr]:
    # In a pandas query, & and | bind as loosely as "and" and "or".
    words = {"&": "and", "|": "or"}
    try:
        tokens = tokenize.generate_tokens(io.StringIO(query.strip()).readline)
        text = " ".join(words.get(token.string, token.string) for token in tokens)
        whole = ast.parse(text, mode="eval").body
    except (SyntaxError, tokenize.TokenError):
        return []
    return whole.values if isinstance(whole, ast.BoolOp) and isinstance(whole.op, ast.And) else []


def _all_of(conditions: list[ast.expr]) -> str:
    return ast.unparse(ast.BoolOp(ast.And(), conditions) if conditions[1:] else conditions[0])
