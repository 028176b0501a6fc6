"""Check a user's SQL expression against a row-wise grammar, and write it out anew for Polars.

Model files store expressions, so none may reach Polars as it was typed. What is written out holds only
literals, the operators and functions listed here, and names that the caller chose for the columns.
It therefore cannot name a table or a file, or look at another row.
"""

import math
import re
from collections.abc import Callable
from typing import Literal, NamedTuple

from censorctl.support.messages import nearest

EXACT_INTEGERS = 2**53
"""From here on, neighbouring whole numbers share a double."""
ZEROS = "zeros"
"""A column of zeros that the caller provides.

Polars divides a column by a constant through the reciprocal, so that 49 / 49 is less than 1 in all but a
block of one row. Adding this column to each constant makes every division a true one.
"""

# Functions that can give NaN, those that return one of their arguments, and those whose first argument is text.
_MATH = {
    *("abs", "sign", "round", "trunc", "floor", "ceil", "ceiling", "mod", "pow", "power", "sqrt", "cbrt"),
    *("exp", "ln", "log", "log2", "log10", "log1p", "pi", "degrees", "radians"),
    *("sin", "cos", "tan", "cot", "asin", "acos", "atan", "atan2"),
}
_SELECTING = {"coalesce", "ifnull", "nullif", "if", "greatest", "least"}
_OF_TEXT = {
    *("lower", "upper", "trim", "ltrim", "rtrim", "left", "right", "substr", "replace", "split_part"),
    *("concat", "concat_ws", "length", "strpos", "starts_with", "ends_with", "regexp_like", "strptime"),
}
_DATE_PARTS = {"year", "quarter", "month", "week", "day", "hour", "minute", "second"}
FUNCTIONS = (
    _MATH | _SELECTING | _OF_TEXT | _DATE_PARTS | {"cast", "try_cast", "extract", "date_part", "strftime"}
)
_SYNONYMS = {"substring": "substr", "char_length": "length"}
# Versions of Polars disagree on how whole numbers divide and overflow, so all numbers are made doubles.
_RETURN_INTEGERS = {"length", "strpos", "date_part"}
_RESULTS = {"strptime": "date", "starts_with": "boolean", "ends_with": "boolean", "regexp_like": "boolean"}

_Constants = Literal["column", "double", "integer"]
# How constants must be written in the arguments after the first.
_LATER_ARGUMENTS: dict[str, _Constants] = {
    **dict.fromkeys(["round", "trunc", "left", "right", "substr", "split_part"], "integer"),
    **dict.fromkeys(["pow", "power", "log"], "double"),
}
_TYPES = {
    **dict.fromkeys(["double", "float", "float8", "real", "numeric", "decimal"], "DOUBLE"),
    **dict.fromkeys(["int", "integer", "bigint", "smallint"], "BIGINT"),
    **dict.fromkeys(["text", "varchar", "string"], "VARCHAR"),
    **dict.fromkeys(["bool", "boolean"], "BOOLEAN"),
    "date": "DATE",
}
_COMPARISONS = ("=", "==", "!=", "<>", "<", "<=", ">", ">=")
_PATTERNS = ("like", "ilike")
_RESERVED = {
    *("and", "or", "not", "is", "in", "between", "like", "ilike", "as", "from", "distinct", "select"),
    *("case", "when", "then", "else", "end"),
}
_TOKEN = re.compile(
    r"""'(?:[^']|'')*'|"(?:[^"]|"")+"|`[^`]+`|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"""
    r"|[^\W\d]\w*|::|\|\||[<>!=]=|<>|--|\*\*|\S"
)
# Polars evaluates by recursion, and a longer chain of operators could overflow its stack.
_MAX_OPERATORS = 200


class SqlError(ValueError):
    """An expression is malformed, or does more than compute a value from one row."""


class Sql(NamedTuple):
    """A checked expression. `kind` is number, boolean, date or text where that is known, and "any" stands for all."""

    text: str
    kind: str = ""
    may_be_nan: bool = False


class Step(NamedTuple):
    """A column s0, s1, ... that the caller computes from SQL arguments, which may name earlier steps.

    Versions of Polars disagree on the sign of a remainder, and all write the number 2020 as the text 2020.0.
    """

    function: Literal["mod", "text"]
    arguments: list[str]


Resolver = Callable[[str, bool], Sql]
"""Gives what stands for a column, from its name and whether the expression needs it as text."""


def checked(expression: str, resolve: Resolver) -> tuple[str, list[Step]]:
    """Return the expression as Polars should see it and the steps that it needs, or raise SqlError.

    >>> checked("LN(Age % Step)", lambda name, as_text: Sql(name[0]))
    ('ln(s0)', [Step(function='mod', arguments=['A', 'S'])])
    """
    parser = _Parser(_TOKEN.findall(expression), resolve)
    try:
        sql = parser.expression("column")
    except RecursionError:
        raise SqlError("it is nested too deeply.") from None
    parser.expect("")
    return sql.text, parser.steps


def column_names(expression: str) -> list[str]:
    """Return the columns that an expression reads, or raise SqlError.

    >>> column_names('''ln("net pay") > 2 AND sex = 'f' ''')
    ['net pay', 'sex']
    """
    names: list[str] = []

    def record(name: str, as_text: bool) -> Sql:
        names.append(name)
        return Sql("c", "any")

    checked(expression, record)
    return names


class _Parser:
    """Recursive descent. Each method takes the operators that bind more tightly than its caller's."""

    def __init__(self, tokens: list[str], resolve: Resolver) -> None:
        self._tokens, self._resolve = tokens, resolve
        self._at = self._operators = 0
        self.steps: list[Step] = []
        self._text_argument = -1
        """Where an argument starts that its function takes as text."""

    def peek(self, ahead: int = 0) -> str:
        """Return a token in lower case, or "" beyond the ends."""
        at = self._at + ahead
        return self._tokens[at].lower() if 0 <= at < len(self._tokens) else ""

    def accept(self, *tokens: str) -> str:
        """Take the next token if it is one of these. Otherwise return ""."""
        if (token := self.peek()) not in tokens:
            return ""
        self._at += 1
        return token

    def expect(self, *tokens: str) -> str:
        if self.peek() not in tokens:
            raise self._unexpected()
        return self.accept(*tokens)

    def expression(self, constants: _Constants) -> Sql:
        first = self._predicate(constants)
        parts = [first.text]
        while operator := self._operator("and", "or"):
            parts += [operator, self._predicate(constants).text]
        return first if len(parts) == 1 else Sql(" ".join(parts), "boolean")

    def _predicate(self, constants: _Constants) -> Sql:
        if self._operator("not"):
            return Sql(f"not {self._predicate(constants).text}", "boolean")
        left = self._arithmetic(constants)
        if self.accept("is"):
            test = f"is {self.accept('not')}"
            if self.accept("distinct"):
                return _compared(
                    left, f"{test} distinct {self.expect('from')} {{}}", self._arithmetic(constants)
                )
            return _compared(left, f"{test} {self.expect('null', 'true', 'false')}")
        negated = self.accept("not")
        if self.accept("between"):
            low = self._arithmetic(constants)
            self.expect("and")
            return _compared(left, negated + " between {} and {}", low, self._arithmetic(constants))
        if self.accept("in"):
            self.expect("(")
            items = self._list("double", "double")
            return _compared(left, f"{negated} in ({', '.join(['{}'] * len(items))})", *items)
        if operator := self.accept(*_PATTERNS, *(() if negated else _COMPARISONS)):
            return _compared(left, f"{negated} {operator} {{}}", self._arithmetic(constants))
        if negated:
            raise self._unexpected()
        return left

    def _arithmetic(self, constants: _Constants) -> Sql:
        left = self._sum(constants)
        while self._operator("||"):
            left = Sql(f"({self._as_text(left).text} || {self._as_text(self._sum(constants)).text})", "text")
        return left

    def _sum(self, constants: _Constants) -> Sql:
        left = self._product(constants)
        while operator := self._operator("+", "-"):
            left = self._combined(left, operator, self._product(constants))
        return left

    def _product(self, constants: _Constants) -> Sql:
        left = self._operand(constants)
        while operator := self._operator("*", "/", "%"):
            left = self._combined(left, operator, self._operand(constants))
        return left

    def _combined(self, left: Sql, operator: str, right: Sql) -> Sql:
        left, right = _as_number(left), _as_number(right)
        if operator == "%":
            self.steps.append(Step("mod", [left.text, right.text]))
            return Sql(f"s{len(self.steps) - 1}", "number", may_be_nan=True)
        result = _of(f"{left.text} {operator} {right.text}", [left, right])
        return result._replace(may_be_nan=result.kind == "number") if operator == "/" else result

    def _as_text(self, operand: Sql) -> Sql:
        if operand.kind != "number":
            return operand
        self.steps.append(Step("text", [operand.text]))
        return Sql(f"s{len(self.steps) - 1}", "text")

    def _operator(self, *operators: str) -> str:
        operator = self.accept(*operators)
        self._operators += bool(operator)
        if self._operators > _MAX_OPERATORS:
            raise SqlError(f"it has more than {_MAX_OPERATORS} operators. Derive its parts one by one.")
        return operator

    def _operand(self, constants: _Constants) -> Sql:
        if sign := self.accept("-", "+"):
            operand = _as_number(self._operand(constants))
            return operand._replace(text=f"{sign} {operand.text}")
        operand = self._primary(constants)
        while self._operator("::"):
            operand = self._cast("cast", operand)
        return operand

    def _primary(self, constants: _Constants) -> Sql:
        token = self.peek()
        if self.accept("("):
            inner = self.expression(constants)
            self.expect(")")
            return inner._replace(text=f"({inner.text})")
        if self.accept("case"):
            return self._case()
        if self.accept("null", "true", "false"):
            return Sql(token, "" if token == "null" else "boolean")
        if token in ("date", "timestamp", "interval") and _is_string(self.peek(1)):
            self._at += 2
            return Sql(f"{token} {self._tokens[self._at - 1]}", "date")
        if token in _RESERVED or not re.match(r"""\w|['"`.].""", token, re.DOTALL):
            raise self._unexpected()
        written = self._tokens[self._at]
        self._at += 1
        if _is_string(token):
            return Sql(written)
        if re.match(r"[.\d]", token):
            return _number(token, constants)
        if self.accept("("):
            return self._call(_SYNONYMS.get(token, token))
        quote = written[0]
        name = written[1:-1].replace(2 * quote, quote) if quote in '"`' else written
        return self._resolve(name, self._needs_text())

    def _needs_text(self) -> bool:
        """Tell whether the column just taken is used as text, and so must keep its leading zeros."""
        after = self.peek(1) if self.peek() == "not" else self.peek()
        return (
            after in (*_PATTERNS, "||")
            or self.peek(-2) == "||"
            or (after in ("::", "as") and _TYPES.get(self.peek(1)) == "VARCHAR")
            or (self._text_argument == self._at - 1 and after in (",", ")"))
        )

    def _case(self) -> Sql:
        subject = "" if self.peek() == "when" else self._arithmetic("column").text
        parts = ["case", subject, self.expect("when")]
        results = []
        while parts[-1] != "end":
            keyword, value = parts[-1], self.expression("column")
            results += [] if keyword == "when" else [value]
            following = {"when": ("then",), "then": ("when", "else", "end"), "else": ("end",)}[keyword]
            parts += [value.text, self._operator(*following) or self.expect(*following)]
        return _of(" ".join(parts), results)

    def _call(self, name: str) -> Sql:
        if name not in FUNCTIONS:
            hint = f" Did you mean {close}()?" if (close := nearest(name, FUNCTIONS)) else ""
            raise SqlError(
                f"{name}() is not allowed: only functions of one row are, such as ln, pow and coalesce.{hint}"
            )
        if name in ("cast", "try_cast"):
            operand = self.expression("column")
            self.expect("as")
            result = self._cast(name, operand)
            self.expect(")")
            return result
        part = name if name in _DATE_PARTS else ""
        if name == "extract":
            part = self.expect(*_DATE_PARTS, "dow", "isodow", "doy", "isoyear", "decade", "epoch")
            self.expect("from")
        texts = {"concat": len(self._tokens), "concat_ws": len(self._tokens)}.get(name, name in _OF_TEXT)
        arguments = (
            [] if self.accept(")") else self._list("column", _LATER_ARGUMENTS.get(name, "column"), texts)
        )
        if part:
            name, arguments = "date_part", [Sql(f"'{part}'"), *arguments]
        if name == "log" and len(arguments) == 1:
            raise SqlError("log() needs a base. Write ln(x), log10(x) or log(x, base).")
        if name == "mod" and len(arguments) == 2:
            return self._combined(arguments[0], "%", arguments[1])
        arguments = list(map(_as_number, arguments)) if name in _MATH else arguments
        arguments[:texts] = map(self._as_text, arguments[:texts])
        text = f"{name}({', '.join(argument.text for argument in arguments)})"
        if name in _RETURN_INTEGERS:
            return Sql(f"cast({text} as DOUBLE)", "number")
        if name in _SELECTING:
            return _of(text, arguments[name == "if" :])
        return (
            Sql(text, "number", may_be_nan=True) if name in _MATH else Sql(text, _RESULTS.get(name, "text"))
        )

    def _list(self, first: _Constants, later: _Constants, texts: int = 0) -> list[Sql]:
        """Parse items up to a closing bracket. The first `texts` of them are used as text."""
        items: list[Sql] = []
        while not items or self.expect(",", ")") == ",":
            self._text_argument = self._at if len(items) < texts else -1
            items.append(self.expression(later if items else first))
        return items

    def _cast(self, function: str, operand: Sql) -> Sql:
        kind = _TYPES[self.expect(*_TYPES)]
        self.accept("precision")
        operand = self._as_text(operand) if kind == "VARCHAR" else operand
        text = f"{function}({operand.text} as {kind})"
        if kind == "DATE" and operand.kind not in ("date", "any") and not _is_string(operand.text):
            # Polars would infer the format from the first row of each block.
            raise SqlError("to make a date of text, name its format: strptime(day, '%d/%m/%Y').")
        if kind == "BIGINT":
            return Sql(f"cast({text} as DOUBLE)", "number")
        return Sql(text, {"DOUBLE": "number", "VARCHAR": "text"}.get(kind, kind.lower()), kind == "DOUBLE")

    def _unexpected(self) -> SqlError:
        token = self.peek()
        if token in ("^", "**"):
            return SqlError("write a power as pow(x, 2).")
        if token in ("select", "from", "over", "filter", "distinct"):
            return SqlError(
                f"{token.upper()} is not allowed: an expression may use only the values of one row."
            )
        found = f"{self._tokens[self._at]!r} is not expected there" if token else "it ends too early"
        return SqlError(f"{found}. Write text as 'North', and an unusual column name as \"net pay\".")


def _is_string(token: str) -> bool:
    return re.fullmatch(r"'(?:[^']|'')*'", token) is not None


def _number(token: str, constants: _Constants) -> Sql:
    if not token.isascii() or not math.isfinite(value := float(token)):
        raise SqlError(f"{token} is not a finite number.")
    if token.isdecimal() and value >= EXACT_INTEGERS:
        raise SqlError(f"a double cannot hold {token} exactly. Compare text, as in id::text = '{token}'.")
    if constants == "integer" and token.isdecimal():
        return Sql(token, "number")
    digits = f"{value:.16e}"  # Without an exponent, some versions of Polars take it for a decimal.
    return Sql(f"({digits} + {ZEROS})" if constants == "column" else digits, "number")


def _of(text: str, parts: list[Sql]) -> Sql:
    """Return a value that is computed from these parts, or is one of them."""
    kinds = {part.kind for part in parts}
    kind = next((kind for kind in ("any", "date", "text", "number", "boolean") if kind in kinds), "")
    return Sql(text, kind, kind == "number" and any(part.may_be_nan for part in parts))


def _as_number(operand: Sql) -> Sql:
    """Make true and false 1 and 0. Polars would add them as unsigned integers, whose differences wrap around."""
    return Sql(f"cast({operand.text} as DOUBLE)", "number") if operand.kind == "boolean" else operand


def _compared(left: Sql, test: str, *others: Sql) -> Sql:
    """Apply a test, which has {} for each of the others. With NaN it is unknown: Polars takes NaN for the largest."""
    operands = (left, *others)
    if {"date", "number"} <= {operand.kind for operand in operands}:
        raise SqlError("it compares a date with a number. Write a date in quotes, as '2024-12-31'.")
    texts = (
        f"nullif({text}, cast('NaN' as DOUBLE))" if may_be_nan else text for text, _, may_be_nan in operands
    )
    return Sql(f"({{}} {test})".format(*texts), "boolean")
