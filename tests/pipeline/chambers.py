"""A small two-chamber study as sheets, with no recording."""

PHASES = ("Baseline", "Baseline", "Testing 1", "Testing 2")
DARK_S = {
    "r1": (210, 190, 60, 40),
    "r2": (180, 200, 110, 70),
    "r3": (200, 220, 205, 120),
    "r4": (190, 190, 195, 185),
    "r5": (220, 200, 0, 25),
    "c1": (200, 200, 204, 190),
    "c2": (170, 190, 171, 186),
}
STUDY = """
name = "empathy"
[analyses.choice]
kind = "avoidance"
zone = "dark"
other_zones = "light"
baseline = "Baseline"
testing = ["Testing 1", "Testing 2"]
group = "group"
controls = "control"
"""


def sheets(write, dark_s=DARK_S):
    """Writes subjects, sessions and labels. A day of None has no session; of NaN, no labels."""
    subjects = ["subject,sex,group"]
    sessions = ["session,subject,start_time,paradigm,phase,partner,partner_role"]
    labels = ["session,behavior,start_s,stop_s"]
    for animal, days in dark_s.items():
        subjects.append(f"{animal},M,{'control' if animal[0] == 'c' else 'observer'}")
        for day, (phase, dark) in enumerate(zip(PHASES, days, strict=True), start=1):
            if dark is None:
                continue
            name = f"{animal}_{day}"
            sessions.append(f"{name},{animal},2024-03-0{day} 10:00,test,{phase},x{name},receiver")
            if dark == dark:
                labels += [f"{name},dark,0,{dark}"] if dark else []
                labels += [f"{name},light,{dark},300", f"{name},groom,0,{1 + dark * 7 % 31}"]
    tables = {"subjects.csv": subjects, "sessions.csv": sessions, "labels.csv": labels}
    return [write(name, "\n".join(rows) + "\n") for name, rows in tables.items()]
