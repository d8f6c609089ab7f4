"""The pooled forecaster on tuning and held-out countries: python -m tools.validate_pooled TOTALS"""

import sys

import xfert

#: Every other nation of HFD's 2014 files in alphabetical order, from the first. A nation is the
#: first three letters of a code, so the parts of Germany and of the UK stay together. Settings
#: are chosen on errors in these alone. All other populations are held out.
TUNING = "AUT BLR CHE CZE EST FRATNP HUN JPN NLD PRT SVK SWE UKR".split()


def main():
    size = abs(xfert.read_hfd(sys.argv[1]).fert.backtest(levels=None).error)
    tuning = size.country.isin(TUNING)
    for name, chosen in (("Tuning", tuning), ("Held out", ~tuning)):
        print(name, size.where(chosen).mean(["country", "jump_off", "age"]).to_series().to_dict())


if __name__ == "__main__":
    main()
