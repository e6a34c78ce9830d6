"""Write the example models and their made-up histories: python examples/generate.py [FOLDER]."""

import random
import sys
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

SEED = 1
DAYS = 120

#: Typical parcels from Monday to Friday.
PARCELS = {
    "centre": (330, 290, 280, 290, 250),
    "harbour": (250, 170, 160, 170, 120),
    "north": (170, 190, 210, 250, 330),
    "suburbs": (220, 240, 300, 260, 340),
}
#: Per kind of vehicle: cost per day, parcels per day, drivers, and the most in one district.
VEHICLES = {"vans": (190, 80, 1, 5), "truck": (430, 210, 2, 1)}
DRIVERS = 20

#: Per depot: rent per day, trucks that it can load, and the cost of a truck to each region.
DEPOTS = {
    "airport": (900, 9, (140, 260, 210)),
    "quarry": (600, 6, (280, 120, 250)),
    "river": (700, 7, (230, 240, 110)),
}
#: Typical pallets from Monday to Friday.
PALLETS = {
    "east": (80, 55, 50, 45, 35),
    "hills": (30, 45, 70, 45, 40),
    "west": (35, 40, 40, 60, 85),
}
PALLETS_PER_TRUCK = 24

#: Per unit: least and most MW, cost of a period's running, cost per MW and period, cost of a start.
UNITS = {
    "coal": (120, 300, 5400, 120, 9000),
    "gas_a": (60, 180, 3000, 210, 2400),
    "gas_b": (50, 150, 2700, 230, 2000),
    "peaker_a": (15, 70, 900, 420, 300),
    "peaker_b": (10, 50, 700, 460, 200),
}
#: The load of each period, as a share of the day's level.
PERIODS = {"night": 0.6, "morning": 1.0, "afternoon": 0.95, "evening": 1.15}
IMPORT_PRICE = 1200


def working_days(count: int) -> Iterator[date]:
    days = (date(2025, 1, 6) + timedelta(i) for i in range(2 * count))
    return iter([day for day in days if day.weekday() < 5][:count])


def history(row: str, typical: dict[str, tuple[int, ...]], days: int, spread: float) -> str:
    """A table with one right-hand side per place, within `spread` of the weekday's usual."""
    draw = random.Random(SEED).random  # The one method whose stream Python keeps fixed.
    lines = [",".join(["scenario", *(f"{row}_{place}:rhs" for place in typical)])]
    for day in working_days(days):
        amounts = [
            round(week[day.weekday()] * (1 + spread * (draw() - draw())))
            for week in typical.values()
        ]
        lines.append(",".join([day.isoformat(), *map(str, amounts)]))
    return "\n".join(lines) + "\n"


def delivery() -> str:
    def total(column: int, districts: list[str]) -> str:
        return "\n    + ".join(
            " + ".join(
                f"{data[column]} {kind}_{district}".removeprefix("1 ")
                for kind, data in VEHICLES.items()
            )
            for district in districts
        )

    names = {f"{kind}_{d}": data[3] for d in PARCELS for kind, data in VEHICLES.items()}
    lines = [
        "\\ A day's roster for a parcel depot: how many vans, and whether a truck, go to each",
        "\\ district. history.csv replaces the parcel counts with those of past days.",
        "Minimize",
        f"  cost: {total(0, list(PARCELS))}",
        "Subject To",
        *(f"  parcels_{d}: {total(1, [d])} >= {sum(week) // 5}" for d, week in PARCELS.items()),
        f"  drivers: {total(2, list(PARCELS))} <= {DRIVERS}",
        "Bounds",
        *(f"  0 <= {name} <= {most}" for name, most in names.items()),
        "General",
        *(f"  {name}" for name in names),
        "End",
    ]
    return "\n".join(lines) + "\n"


def depots() -> str:
    costs, loading = [], []
    for depot, (rent, docks, fares) in DEPOTS.items():
        trucks = [f"trucks_{depot}_{region}" for region in PALLETS]
        costs += [f"{rent} open_{depot}", *(f"{f} {t}" for f, t in zip(fares, trucks, strict=True))]
        loading.append(f"  docks_{depot}: {' + '.join(trucks)} - {docks} open_{depot} <= 0")
    trucks = [f"trucks_{depot}_{region}" for depot in DEPOTS for region in PALLETS]
    lines = [
        "\\ Rent depots now (open_*, the first stage). Each day, send trucks from them to the",
        "\\ regions. history.csv replaces the pallet counts with those of past days.",
        "Minimize",
        "  cost: " + "\n    + ".join(costs),
        "Subject To",
        *(
            f"  pallets_{region}: "
            + " + ".join(f"{PALLETS_PER_TRUCK} trucks_{depot}_{region}" for depot in DEPOTS)
            + f" >= {sum(week) // 5}"
            for region, week in PALLETS.items()
        ),
        *loading,
        "Bounds",
        *(f"  0 <= {name} <= 5" for name in trucks),
        "General",
        *(f"  {name}" for name in trucks),
        "Binary",
        *(f"  open_{depot}" for depot in DEPOTS),
        "End",
    ]
    return "\n".join(lines) + "\n"


def power() -> str:
    costs, rows, switches = [], [], []
    for unit, (least, most, running, price, start) in UNITS.items():
        before = ""
        for period in PERIODS:
            on, begin, output = (f"{kind}_{unit}_{period}" for kind in ("on", "start", "output"))
            costs.append(f"{running} {on} + {start} {begin} + {price} {output}")
            rows.append(f"  most_{unit}_{period}: {output} - {most} {on} <= 0")
            rows.append(f"  least_{unit}_{period}: {output} - {least} {on} >= 0")
            rows.append(f"  starts_{unit}_{period}: {on}{before} - {begin} <= 0")
            switches.append(f"  {on} {begin}")
            before = f" - {on}"
    for period, share in PERIODS.items():
        costs.append(f"{IMPORT_PRICE} import_{period}")
        outputs = " + ".join(f"output_{unit}_{period}" for unit in UNITS)
        rest = f"wind_{period} + import_{period} - export_{period}"
        rows.append(f"  load_{period}: {outputs}\n    + {rest} = {round(480 * share)}")
        rows.append(f"  forecast_{period}: wind_{period} <= 80")
    lines = [
        "\\ Which power stations run in each part of a day (on_*, start_*), and what they make",
        "\\ (output_*). history.csv replaces the load and the wind with those of past days.",
        "Minimize",
        "  cost: " + "\n    + ".join(costs),
        *("Subject To", *rows, "Binary", *switches, "End"),
    ]
    return "\n".join(lines) + "\n"


def power_history(days: range) -> str:
    draw = random.Random(SEED).random
    names = [f"{row}_{period}:rhs" for row in ("load", "forecast") for period in PERIODS]
    lines = [",".join(["scenario", *names])]
    for i, day in enumerate(working_days(days.stop)):
        level, breeze = 480 + 170 * (draw() - draw()), 220 * draw() ** 2
        loads = [level * share * (0.95 + 0.1 * draw()) for share in PERIODS.values()]
        winds = [breeze * (0.7 + 0.6 * draw()) for _ in PERIODS]
        if i in days:
            lines.append(",".join([day.isoformat(), *(f"{mw:.1f}" for mw in loads + winds)]))
    return "\n".join(lines) + "\n"


def main(folder: Path) -> None:
    for name, text in {
        "delivery/model.lp": delivery(),
        "delivery/history.csv": history("parcels", PARCELS, DAYS, 0.25),
        "depots/model.lp": depots(),
        "depots/history.csv": history("pallets", PALLETS, 40, 0.25),
        "power/model.lp": power(),
        "power/history.csv": power_history(range(60)),
        "power/today.csv": power_history(range(60, 61)),
    }.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, newline="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
