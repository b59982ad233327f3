"""Mean test log-likelihoods that others have published for the standard splits, in nats a row."""

ROOSHENAS_AND_LOWD = "Rooshenas and Lowd (ICML 2014), table 1"
SOURCES = {
    "learnspn": ROOSHENAS_AND_LOWD,
    "id_spn": ROOSHENAS_AND_LOWD,
    # Newer circuits may be better, so this is no record.
    "best_published": f"{ROOSHENAS_AND_LOWD}; Yang, Gala and Peharz (AISTATS 2023); and R. Geh's dissertation",
}
# By the source of the training rows, in the order of `SOURCES`.
PUBLISHED = {
    "nltcs": (-6.11, -6.02, -5.99),
    "msnbc": (-6.11, -6.04, -6.04),
    "plants": (-12.98, -12.54, -12.54),
    "baudio": (-40.50, -39.79, -39.79),
    "accidents": (-30.04, -26.98, -26.32),
    "tretail": (-11.04, -10.85, -10.72),
    "dna": (-82.52, -81.21, -80.03),
    "book": (-35.89, -34.14, -33.41),
}
