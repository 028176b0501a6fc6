"""Check a user's SQL expression against a row-wise grammar, and write it out anew for Polars.

Model files store expressions, so none may reach Polars as it was typed. What is written out holds only
literals, the operators and functions listed here, and names that the caller chose for the columns.
It therefore cannot name a table or a file, or look at another row.
"""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Literal, NamedTuple

from censorctl.support.messages import nearest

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
_PATTERNS = ("like", "ilike", "~", "!~")
_RESERVED = {
    *("and", "or", "not", "is", "in", "between", "like", "ilike", "as", "from", "distinct", "select"),
    *("case", "when", "then", "else", "end"),
}
_TOKEN = re.compile(
    r"""'(?:[^']|'')*'|"(?:[^"]|"")+"|`[^`]+`|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"""
    r"|[^\W\d]\w*|::|\|\||[<>!=]=|<>|!~|--|\*\*|\S"
)
# Polars evaluates by recursion, and a longer chain of operators could overflow its stack.
_MAX_OPERATORS = 200


class SqlError(ValueError):
    """An expression is malformed, or does more than compute a value from one row."""


class Sql(NamedTuple):
    """A checked expression, and whether it is a number that may be NaN, or a date."""

    text: str
    kind: Literal["", "may be NaN", "date"] = ""


Resolver = Callable[[str, bool], Sql]
"""Gives what stands for a column, from its name and whether the expression needs it as text."""


def checked(expression: str, resolve: Resolver) -> Sql:
    """Return the expression as Polars should see it, or raise SqlError.

    >>> checked("POW(Age, 2)", lambda name, as_text: Sql("c0")).text
    'pow(c0, 2.0)'
    """
    parser = _Parser(_TOKEN.findall(expression), resolve)
    try:
        sql = parser.expression("column")
    except RecursionError:
        raise SqlError("it is nested too deeply.") from None
    parser.expect("")
    return sql


def column_names(expression: str) -> list[str]:
    """Return the columns that an expression reads, or raise SqlError.

    >>> column_names('''ln("net pay") > 2 AND sex = 'f' ''')
    ['net pay', 'sex']
    """
    names: list[str] = []

    def record(name: str, as_text: bool) -> Sql:
        names.append(name)
        return Sql("c", "date")

    checked(expression, record)
    return names


class _Parser:
    """Recursive descent. The operators keep their order, so their precedence is left to Polars."""

    def __init__(self, tokens: list[str], resolve: Resolver) -> None:
        self._tokens, self._resolve = tokens, resolve
        self._at = self._operators = 0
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
        return first if len(parts) == 1 else Sql(" ".join(parts))

    def _predicate(self, constants: _Constants) -> Sql:
        if self._operator("not"):
            return Sql(f"not {self._predicate(constants).text}")
        left = self._arithmetic(constants)
        if self.accept("is"):
            test = f"{_nan_as_null(left)} is {self.accept('not')}"
            if self.accept("distinct"):
                return Sql(f"({test} distinct {self.expect('from')} {self._comparand(constants)})")
            return Sql(f"({test} {self.expect('null', 'true', 'false')})")
        start = f"{_nan_as_null(left)} {(negated := self.accept('not'))}"
        if self.accept("between"):
            low = self._comparand(constants)
            return Sql(f"({start} between {low} {self.expect('and')} {self._comparand(constants)})")
        if self.accept("in"):
            self.expect("(")
            return Sql(f"({start} in ({', '.join(item.text for item in self._list('double', 'double'))}))")
        if operator := self.accept(*_PATTERNS, *(() if negated else _COMPARISONS)):
            return Sql(f"({start} {operator} {self._comparand(constants)})")
        if negated:
            raise self._unexpected()
        return left

    def _comparand(self, constants: _Constants) -> str:
        return _nan_as_null(self._arithmetic(constants))

    def _arithmetic(self, constants: _Constants) -> Sql:
        operands, operators = [self._operand(constants)], [""]
        while operator := self._operator("+", "-", "*", "/", "%", "||"):
            operators.append(operator)
            operands.append(self._operand(constants))
        if len(operands) == 1:
            return operands[0]
        text = " ".join(f"{op} {operand.text}" for op, operand in zip(operators, operands, strict=True))
        divides = "/" in operators or "%" in operators
        return Sql(text) if "||" in operators else Sql(text, "may be NaN") if divides else _of(text, operands)

    def _operator(self, *operators: str) -> str:
        operator = self.accept(*operators)
        self._operators += bool(operator)
        if self._operators > _MAX_OPERATORS:
            raise SqlError(f"it has more than {_MAX_OPERATORS} operators. Derive its parts one by one.")
        return operator

    def _operand(self, constants: _Constants) -> Sql:
        if sign := self.accept("-", "+"):
            operand = self._operand(constants)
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
            return Sql(token)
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
        parts = ["case", "" if self.peek() == "when" else self._comparand("column"), self.expect("when")]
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
        text = f"{name}({', '.join(argument.text for argument in arguments)})"
        if name in _RETURN_INTEGERS:
            return Sql(f"cast({text} as DOUBLE)")
        if name in _SELECTING:
            return _of(text, arguments)
        return Sql(text, "may be NaN" if name in _MATH else "date" if name == "strptime" else "")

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
        text = f"{function}({operand.text} as {kind})"
        if kind == "DATE" and operand.kind != "date" and not _is_string(operand.text):
            # Polars would infer the format from the first row of each block.
            raise SqlError("to make a date of text, name its format: strptime(day, '%d/%m/%Y').")
        if kind == "BIGINT":
            return Sql(f"cast({text} as DOUBLE)")
        return Sql(text, "may be NaN" if kind == "DOUBLE" else "date" if kind == "DATE" else "")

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
    if constants == "integer" and token.isdecimal():
        return Sql(token)
    digits = format(Decimal(repr(value)), "f")
    digits += "" if "." in digits else ".0"
    return Sql(f"({digits} + {ZEROS})" if constants == "column" else digits)


def _of(text: str, parts: list[Sql]) -> Sql:
    """Return a value computed from these parts, which may be NaN if one of them may."""
    return Sql(text, "may be NaN" if any(part.kind == "may be NaN" for part in parts) else "")


def _nan_as_null(operand: Sql) -> str:
    """Make a comparison with an undefined value unknown. To Polars, NaN is larger than every number."""
    return f"nullif({operand.text}, cast('NaN' as DOUBLE))" if operand.kind == "may be NaN" else operand.text
