"""The form of a command: flags made from the settings, and --help in groups, with examples."""

import inspect
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand

from prewnpls.cli import options
from prewnpls.settings.declaration import Caller, Group, Setting
from prewnpls.settings.idle import idle_arguments

Command = TypeVar("Command", bound=Callable[..., None])
_EXAMPLES = "\nExample"
_GIVEN = "prewnpls.given"


def grouped(**titles: str) -> Callable[[Command], Command]:
    """Each named parameter begins a group of options with that title."""

    def mark(command: Command) -> Command:
        vars(command)["groups"] = titles
        return command

    return mark


def with_settings(caller: Caller) -> Callable[[Command], Command]:
    """Give a command a flag for each setting of `caller`. It finds those given in `context.obj`."""

    def mark(command: Command) -> Command:
        vars(command)["caller"] = caller
        return command

    return mark


class GroupedCommand(TyperCommand):
    """For a `grouped` function whose docstring ends with examples."""

    _parameters: list[Any]
    _has_all_flags = False

    @property
    def params(self) -> list[Any]:
        # Made on first use, so that other commands do not wait for the settings to be built.
        if not self._has_all_flags:
            self._parameters = _flags(list(self._settings().values())) + self._parameters
            self._has_all_flags = True
        return self._parameters

    @params.setter
    def params(self, parameters: list[Any]) -> None:
        self._parameters = parameters

    def _settings(self) -> dict[str, Setting]:
        caller = vars(self.callback).get("caller")
        if caller is None:
            return {}
        from prewnpls.settings.experiment import settings_for

        return {name: one for name, one in settings_for(caller).items() if one.has_flag}

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, occurrences = self.make_parser(ctx).parse_args(args=list(args))
        ctx.meta[_GIVEN] = occurrences
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        occurrences = ctx.meta[_GIVEN]
        given = {parameter.name: ctx.params[parameter.name] for parameter in occurrences}
        for notice in _overruled(occurrences) + idle_arguments(self.name or "", given):
            typer.echo(f"note: {notice}", err=True)
        ctx.obj = {}
        for name in self._settings():
            value = ctx.params.pop(name)
            if value not in (None, (), []):
                ctx.obj[name] = value
        return super().invoke(ctx)

    def description(self) -> str:
        return inspect.cleandoc(self.help or "").partition(_EXAMPLES)[0]

    def examples(self) -> list[str]:
        """The command lines at the end of the docstring."""
        section = inspect.cleandoc(self.help or "").partition(_EXAMPLES)[2]
        return [line.strip() for line in section.splitlines()[1:]]

    def sections(self, ctx: Any) -> dict[str, list[tuple[str, str]]]:
        """Under each heading of --help, the flags with their help."""
        settings = self._settings()
        titles = vars(self.callback)["groups"]
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": []}
        if settings:
            sections |= {group: [] for group in Group}
        title = "Options"
        for parameter in self.get_params(ctx):
            if parameter.name in settings:
                title = settings[parameter.name].group
            title = titles.get(parameter.name, title)
            if parameter.param_type_name == "argument":
                help_text = getattr(parameter, "help", None) or ""
                sections["Arguments"].append((str(parameter.metavar), help_text))
            elif record := parameter.get_help_record(ctx):
                sections.setdefault(title, []).append(record)
        return {title: records for title, records in sections.items() if records}

    def format_help(self, ctx: Any, formatter: Any) -> None:
        sections = self.sections(ctx)
        arguments = [name for name, _ in sections.get("Arguments", [])]
        formatter.write_usage(ctx.command_path, " ".join([*arguments, "[OPTIONS]"]))
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(self.description())
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)
        examples = self.examples()
        heading = "Example" if len(examples) == 1 else "Examples"
        with formatter.section(heading):
            for example in examples:
                formatter.write(f"  {example}\n")


def _overruled(occurrences: list[Any]) -> list[str]:
    """Notices for the flags that take one value, and were given more than once."""
    notices = []
    for option, count in Counter(occurrences).items():
        if count > 1 and not option.multiple:
            name = max(option.opts, key=len)
            notices.append(f"{name} is given {count} times, and only the last one counts.")
    return notices


def _flags(settings: list[Setting]) -> list[Any]:
    """Typer makes options only from a function's signature, so it is shown a function."""
    if not settings:
        return []

    def stand_in() -> None:
        pass

    parameters = [_parameter(setting) for setting in settings]
    vars(stand_in)["__signature__"] = inspect.Signature(parameters)
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.command()(stand_in)
    return list(typer.main.get_command(app).params)


def _parameter(setting: Setting) -> inspect.Parameter:
    """A setting arrives as text, or as None if it is not given. The experiment validates it."""
    kind: Any = options.Texts if setting.repeatable else options.Text
    flags = [setting.flag, *setting.other_flags]
    if setting.is_switch:
        kind = bool | None
        # The second form overrides an experiment file.
        flags = [f"{setting.flag}/--no-{setting.flag.removeprefix('--')}"]
    option = options.setting(setting.metavar, setting.help, setting.shown_default, flags)
    return inspect.Parameter(
        setting.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind, option],
    )
