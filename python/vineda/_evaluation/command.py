"""An outside program as the objective."""

import copy
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePath
from typing import IO, Any

from vineda._evaluation import fields, program
from vineda._evaluation.printed import read_outputs, read_residuals, read_value
from vineda._evaluation.tasks import SCRATCH, exit_text
from vineda._storage.documents import FilePath, as_path
from vineda._support import checks

# What a program prints goes to a temporary file once it is larger.
MEMORY_BYTES = 1 << 22


class Command:
    """An objective that runs a program, without a shell, and reads the last line that it prints.

    With ``templates``, ``files`` or ``output``, each evaluation runs in a new temporary folder.

    Parameters
    ----------
    arguments : list of str
        The program and its arguments, with `str.format` fields: ``{angle}`` or ``{angle:.3f}``
        for a named variable, and otherwise ``{0}``, ``{1}``, … Each stays one argument.
    templates : dict of file name: text or pathlib.Path, optional
        Input files to write. Braces there that hold no variable's field stay as they are.
    files : list of path, optional
        Files and folders to copy in as they are.
    output : str, optional
        Read this file, which the program writes, instead of what it prints.
    pattern : str, optional
        A regular expression whose one group is the value. Its last match in any line counts.
    outputs : dict of name: str, optional
        A pattern for each of several numbers. An evaluation then returns a dict of them.
    residuals : bool
        Return an array, for `least_squares`: all the numbers of an output that holds nothing
        else, or the group in every match of ``pattern``.
    env : dict of str: str, optional
        Environment variables to add.
    cwd : path, optional
        Where the program and other relative paths are found. By default, the current folder.

    Raises
    ------
    RuntimeError
        From an evaluation that fails or gives no number, with its exit status and end of stderr.

    Examples
    --------
    >>> import sys
    >>> command = vineda.Command([sys.executable, "-c", "print('{a:.1f}D-03')"])
    >>> command({"a": 1.5})
    0.0015
    """

    # Set on an instance only when used, so that other commands keep their identity in a store.
    _outputs: Mapping[str, re.Pattern[str]] | None = None
    _residuals = False
    _optional: tuple[str, ...] = ()

    def __init__(
        self,
        arguments: Sequence[FilePath],
        *,
        templates: Mapping[str, str | Path] | None = None,
        files: Sequence[FilePath] = (),
        output: str | None = None,
        pattern: str | None = None,
        outputs: Mapping[str, str] | None = None,
        residuals: bool = False,
        env: Mapping[str, str] | None = None,
        cwd: FilePath | None = None,
    ) -> None:
        listed = checks.items("arguments", arguments, 'words, such as ["./model", "{angle}"]')
        if not listed:
            raise ValueError("arguments must start with the program to run")
        self._arguments = [_argument(word) for word in listed]
        self._cwd = Path() if cwd is None else as_path("cwd", cwd).absolute()
        self._templates = {
            _file_name("a name in templates", name): self._template(source)
            for name, source in _mapping("templates", templates).items()
        }
        paths = checks.items("files", files, "paths")
        self._files = [self._cwd / as_path("each of files", path) for path in paths]
        for path in [self._cwd, *self._files]:
            if not path.exists():
                raise FileNotFoundError(f"{path} is missing; check cwd and files")
        self._output = None if output is None else _file_name("output", output)
        self._pattern = None if pattern is None else _pattern("pattern", pattern)
        if checks.flag("residuals", residuals):
            self._residuals = True
        if outputs is not None:
            if pattern is not None or residuals:
                other = "residuals=True" if residuals else "pattern"
                raise ValueError(f"outputs and {other} both say what to read; give one of them")
            self._outputs = {
                name: _pattern(f"outputs[{name!r}]", text)
                for name, text in _mapping("outputs", outputs).items()
            }
            if not self._outputs:
                raise ValueError(r"outputs is empty; give patterns, as in {'value': 'f = (\S+)'}")
        self._env = {name: _text("env", value) for name, value in _mapping("env", env).items()}
        self._fields = [
            *(name for word in self._arguments for name in fields.argument_fields(word)),
            *(name for text in self._templates.values() for name in fields.template_fields(text)),
        ]

    def __call__(self, x: Any) -> Any:
        values = fields.named_values(x)
        absent = {name for name in self._optional if name not in values}
        words = fields.fill_arguments(self._arguments, values, absent)
        passed = {name for word in self._arguments[1:] for name in fields.argument_fields(word)}
        program.check_batch_values(words[0], {name: values[name] for name in passed & {*values}})
        with ExitStack() as stack:
            folder = self._cwd
            if self._templates or self._files or self._output:
                folder = Path(stack.enter_context(_temporary_folder()))
                self._prepare(folder, values, absent)
            source: IO[bytes] = stack.enter_context(_spool())
            status, stderr = self._run(words, folder, None if self._output else source)
            what = f"ended with {exit_text(status)}"
            try:
                if not status:
                    if self._output:
                        program.check_whole(folder / self._output)
                        source = stack.enter_context((folder / self._output).open("rb"))
                    return self._read(source)
            except (ValueError, OSError) as error:
                cause = getattr(error, "strerror", error)
                what += f", but {self._output or 'its output'} gives no value: {cause}"
            raise RuntimeError(self._report(words, folder, what, stderr))

    def __repr__(self) -> str:
        return f"Command({self._arguments!r})"

    def _with_optional(self, names: Iterable[str]) -> "Command":
        """A copy that drops the arguments and template lines of those that a point lacks."""
        optional = tuple(sorted({*self._optional, *names}))
        fields.check_optional(self._arguments, self._templates.values(), optional)
        command = copy.copy(self)
        if optional:
            command._optional = optional
        return command

    def _unused(self, names: Sequence[str]) -> list[str]:
        """The variables that no field passes to the program."""
        texts = self._templates.values()
        used = {name for text in texts for name in fields.template_fields(text, names)}
        return [name for name in names if name not in used and name not in self._fields]

    def _read(self, source: IO[bytes]) -> Any:
        if self._outputs:
            return read_outputs(source, self._outputs)
        return (read_residuals if self._residuals else read_value)(source, self._pattern)

    def _template(self, source: object) -> str:
        if isinstance(source, str):
            return source
        # Whatever is not a field goes back byte for byte, in any encoding that extends ASCII.
        data = (self._cwd / as_path("a template", source)).read_bytes()
        if b"\0" in data:
            raise ValueError(f"the template {source} is binary or UTF-16; save it as UTF-8")
        return data.decode(errors="surrogateescape")

    def _prepare(self, folder: Path, values: Mapping[str, Any], absent: set[str]) -> None:
        for path in self._files:
            if path.is_dir():
                shutil.copytree(path, folder / path.resolve().name, dirs_exist_ok=True)
            else:
                shutil.copy(path, folder)
        if self._output:
            (folder / self._output).unlink(missing_ok=True)  # A copy would hold an old result.
        for name, text in self._templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            filled = fields.fill_template(text, values, absent)
            (folder / name).write_bytes(filled.encode(errors="surrogateescape"))

    def _run(self, words: list[str], folder: Path, out: IO[bytes] | None) -> tuple[int, str]:
        path = words[0]
        if os.path.dirname(path):
            home = folder if (folder / path).exists() else self._cwd
            path = str(home.absolute() / path)
        try:
            return program.run([path, *words[1:]], folder, self._env, out)
        except program.StartError as failure:
            (cause,) = failure.args
            raise type(cause)(
                f"cannot start {words[0]!r}: {cause.strerror}. The first of the arguments must be "
                "an executable alone: on the PATH, or with its folder, as in ./model"
            ) from None
        except OSError as error:
            raise RuntimeError(
                f"what {shlex.join(words)} prints cannot be kept in {tempfile.gettempdir()}: "
                f"{error.strerror}. Free some space or set TMPDIR"
            ) from None

    def _report(self, words: list[str], folder: Path, what: str, stderr: str) -> str:
        lines = [f"{shlex.join(words)} {what}"]
        lines += [
            f"It ran in a folder of its own: list {word} in files to have it there."
            for word in words[1:]
            if os.path.isfile(self._cwd / word) and not os.path.exists(folder / word)
        ]
        return "\n".join(lines + [f"The end of its stderr:\n{stderr}"] * bool(stderr))


@contextmanager
def _spool() -> Iterator[IO[bytes]]:
    file = tempfile.SpooledTemporaryFile(MEMORY_BYTES)  # noqa: SIM115
    try:
        yield file
    finally:
        with suppress(OSError):  # Closing repeats a failed write, whose error is already raised.
            file.close()


def _temporary_folder() -> "tempfile.TemporaryDirectory[str]":
    if scratch := os.environ.get(SCRATCH):
        Path(scratch).mkdir(mode=0o700, exist_ok=True)
    return tempfile.TemporaryDirectory(prefix="vineda-", dir=scratch, ignore_cleanup_errors=True)


def _argument(word: object) -> str:
    if isinstance(word, os.PathLike):
        return os.fsdecode(word).replace("{", "{{").replace("}", "}}")
    return _text("arguments", word)


def _text(name: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise TypeError(f"{name} must hold text or numbers; got {checks.brief(value)}")
    return str(value)


def _mapping(name: str, value: object) -> Mapping[str, Any]:
    if value is None:
        return {}
    if not (isinstance(value, Mapping) and all(isinstance(key, str) for key in value)):
        raise TypeError(f"{name} must be a dict with names as its keys; got {checks.brief(value)}")
    return value


def _file_name(what: str, name: object) -> str:
    path = PurePath(as_path(what, name))
    if path.anchor or ".." in path.parts or not path.parts:
        raise ValueError(f"{what} must name a file inside the evaluation's folder; got {name!r}")
    return str(path)


def _pattern(name: str, pattern: Any) -> re.Pattern[str]:
    try:
        compiled: re.Pattern[str] = re.compile(pattern)
    except (re.error, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{name} is not a regular expression: {error}") from None
    if compiled.groups != 1 or not isinstance(compiled.pattern, str):
        raise ValueError(rf"{name} must have one group, around the value, as in 'error = (\S+)'")
    return compiled
