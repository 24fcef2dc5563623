"""Writes small JSIM files for the tests."""

from collections.abc import Mapping

ENGINE = "jmt.engine."


def value(name, given, tag="subParameter"):
    return f'<{tag} classPath="java.lang.Object" name="{name}"><value>{given}</value></{tag}>'


def thing(kind, *inside, name="label", tag="subParameter"):
    return f'<{tag} classPath="{ENGINE}{kind}" name="{name}">{"".join(inside)}</{tag}>'


def law(kind, **given):
    def entry(name, x):
        if isinstance(x, list):
            return thing("Object", *(entry("entry", part) for part in x), name=name)
        return value(name.rstrip("_"), x)

    return thing(kind) + thing(f"{kind}Par", *(entry(*item) for item in given.items()))


def exp(rate):
    return law("Exponential", lambda_=rate)


def timed(given):
    """A service strategy, from a rate, a distribution, None, or a strategy."""
    if given is None:
        return thing("ServiceTimeStrategy", "<value>null</value>")
    if not isinstance(given, str):
        given = exp(given)
    return given if "Strategy" in given else thing("ServiceTimeStrategy", given)


def load_dependent(means):
    ranges = (
        thing("LDParameter", value("from", start), exp(1), value("function", mean))
        for start, mean in means.items()
    )
    return thing("LoadDependentStrategy", thing("LDParameter", *ranges, name="LDParameter"))


def shares(**targets):
    entries = (
        thing("EmpiricalEntry", value("stationName", target), value("probability", p))
        for target, p in targets.items()
    )
    return thing("EmpiricalStrategy", thing("EmpiricalEntry", *entries, name="EmpiricalEntryArray"))


def section(name, *inside):
    return f'<section className="{name}">{"".join(inside)}</section>'


class Sketch:
    """A class is given as its source, or as its reference station and its customers."""

    def __init__(self, priorities=(), **classes):
        self.classes, self.parts, self.results = list(classes), [], []
        self.block = ""
        for name, home in classes.items():
            own = f'type="open" referenceSource="{home}"'
            if isinstance(home, tuple):
                own = f'type="closed" referenceSource="{home[0]}" customers="{home[1]}"'
            rank = dict(priorities).get(name, 0)
            self.add(f'<userClass name="{name}" priority="{rank}" {own}/>')

    def add(self, text):
        self.parts.append(text)
        return self

    def array(self, name, given, make=str, tag="parameter"):
        given = given if isinstance(given, Mapping) else dict.fromkeys(self.classes, given)
        entries = (f"<refClass>{c}</refClass>{make(x)}" for c, x in given.items())
        return thing("Object", *entries, name=name, tag=tag)

    def node(self, name, first, middle, to, route=None):
        router = section("Router", self.array("RoutingStrategy", route or thing("RandomStrategy")))
        self.add(f'<node name="{name}">{first}{middle}{router}</node>')
        return self.add("".join(f'<connection source="{name}" target="{t}"/>' for t in to.split()))

    def line(self, size=-1, full="drop", put="TailStrategy", patience=None):
        return section(
            "Queue",
            value("size", size, "parameter"),
            self.array("dropStrategies", value("dropStrategy", full)),
            thing("FCFSstrategy", name="FCFSstrategy", tag="parameter"),
            self.array("QueuePutStrategy", put, thing),
            self.array("Impatience", thing("Reneging", patience or "<value>null</value>")),
        )

    def source(self, times, to, route=None):
        first = section("RandomSource", self.array("ServiceStrategy", times, timed))
        self.add(f'<node name="out">{section("JobSink")}</node>')
        return self.node("in", first, section("ServiceTunnel"), to, route)

    def queue(self, name, times, to, route=None, servers=1, server="Server", extra="", **line):
        count = "" if server == "Delay" else value("maxJobs", servers, "parameter")
        middle = section(server, count, self.array("ServiceStrategy", times, timed), extra)
        return self.node(name, self.line(**line), middle, to, route)

    def delay(self, name, times, to, route=None):
        return self.queue(name, times, to, route, server="Delay")

    def router(self, name, to, route=None):
        return self.node(name, self.line(), section("ServiceTunnel"), to, route)

    def switch(self, name, matrix, to, route=None):
        def row(cells):
            cells = dict(zip(self.classes, cells, strict=True))
            return self.array("row", cells, lambda p: value("cell", p), "subParameter")

        middle = section("ClassSwitch", self.array("matrix", matrix, row))
        return self.node(name, self.line(), middle, to, route)

    def region(self, nodes, most, drop="true"):
        inside = "".join(f'<regionNode nodeName="{name}"/>' for name in nodes.split())
        rules = "".join(f'<dropRules jobClass="{c}" dropThisClass="{drop}"/>' for c in self.classes)
        bound = f'<globalConstraint maxJobs="{most}"/>'
        return self.add(f'<blockingRegion name="zone">{inside}{bound}{rules}</blockingRegion>')

    def result(self, measure, node="", job_class="", mean=1, half=0.01, state=1):
        name = "_".join(filter(None, [node, job_class, measure]))
        self.results.append(
            f'<measure name="{name}" referenceStation="{node}" referenceClass="{job_class}" '
            f'alpha="0.99" type="7" state="{state}" finalValue="{mean}"><sample meanValue="9"/>'
            f'<sample meanValue="{mean}" lowerBound="{mean - half}" upperBound="{mean + half}"/>'
            "</measure>"
        )
        return self.add(
            f'<measure name="{name}" type="{measure}" referenceNode="{node}" '
            f'referenceUserClass="{job_class}" alpha="0.01"/>'
        )

    def what_if(self, kind, single=None, **fields):
        if single is not None:
            fields["Is single class"] = str(single).lower()
        inside = "".join(f'<field name="{name}" value="{x}"/>' for name, x in fields.items())
        self.block = (
            f'<parametric classPath="jmt.{kind}ParametricAnalysis" enabled="true">{inside}'
            "</parametric>"
        )
        return self

    def step_results(self, measure, node, job_class, means, half=0.01):
        """The results of a what-if block, which are named otherwise than their request."""
        station, whose = node or "Network", job_class or "All classes"
        samples = "".join(
            f'<sample meanValue="{x}" lowerBound="{x - half}" upperBound="{x + half}" '
            'validity="true"/>'
            for x in map(float, means)
        )
        self.results.append(
            f'<measure name="{station}_{whose}_{measure}" referenceStation="{station}" '
            f'referenceClass="{whose}" alpha="0.99" type="7">{samples}</measure>'
        )
        return self.add(
            f'<measure name="label" type="{measure}" referenceNode="{node}" '
            f'referenceUserClass="{job_class}" alpha="0.01"/>'
        )

    def text(self):
        results = "".join(self.results)
        sim = "\n".join(self.parts)
        rest = f"<jmodel>{self.block}</jmodel>\n<results>{results}</results>"
        return f"<archive>\n<sim>\n{sim}\n</sim>\n{rest}\n</archive>\n"


def lone(arrivals=1, service=2, **queue):
    """One queue `q` between a source and a sink."""
    return Sketch(a="in").source(arrivals, "q").queue("q", service, "out", **queue)


def repair(**queue):
    """Two machines that work for a mean of 1, and are repaired at the rate 2."""
    return Sketch(a=("up", 2)).delay("up", 1, "q").queue("q", queue.pop("times", 2), "up", **queue)


def preload(jobs):
    """So many jobs of the class `a` start at the station `q`."""
    inside = f'<classPopulation refClass="a" population="{jobs}"/>'
    return f'<preload><stationPopulations stationName="q">{inside}</stationPopulations></preload>'


def written(folder, sketch, name="model.jsimg"):
    """The path of a new file that holds a sketch or a text."""
    (folder / name).write_text(sketch if isinstance(sketch, str) else sketch.text(), "utf-8")
    return folder / name
