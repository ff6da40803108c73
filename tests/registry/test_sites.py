import json

import pytest

import fpm
from fpm.registry.sites import DEFAULT_GROUPS, SiteGroups, codes_in, standard_for
from tests.support import shared


@pytest.mark.parametrize(
    ("icss", "nordcan", "values"),
    [
        ("icss1", "nordcan1", ["C18", "C61", "C91", "C91.1", "C44", "C40-C43", 153, "Lung"]),
        ("icss1", "nordcan1", ["Non-Hodgkin lymphoma", "non hodgkin", "Non-melanoma skin"]),
        ("icss1", "nordcan1", ["Skin excluding melanoma", "Small intestine", "Parathyroid"]),
        ("icss1", "nordcan1", ["Chronic lymphocytic leukaemia", "Bone marrow", "Intestines"]),
        ("icss2", "nordcan2", ["C43", "c439", " C53.9", "C70-C72", "C71.1-Frontal lobe", "C73X"]),
        ("icss2", "nordcan2", ["MELANOMA", "Cervix uteri", "Brain and CNS", "soft_tissue"]),
        ("icss1", "nordcan1", ["Cervical oesophagus", "Pharynx incl. nasopharynx"]),
        ("icss2", "nordcan2", ["Livmorhals (C53)", "Soft-tissue sarcoma", "Connective tissue"]),
        ("icss3", "nordcan3", ["Testicle", "C 62", "C62.911"]),
        ("icss3", "nordcan_leukaemia", ["C91,0", "C91 0", "Leukaemia, acute lymphoblastic"]),
        ("icss2", "nordcan1", ["C11.9", "Nasopharynx"]),
        ("icss2", "nordcan_bone", ["C40-41", "C41.2", "Bones and joints"]),
        ("icss3", "nordcan3", ["C62", "C81.9", "Testis", "Testicular", "Hodgkin's disease"]),
        ("icss3", "nordcan_leukaemia", ["C91.0", "C910", "C91.00", "Acute lymphoblastic leukemia"]),
    ],
)
def test_codes_and_names_get_their_standards(icss, nordcan, values):
    found = {v: (standard_for((v,), "icss"), standard_for((v,), "nordcan")) for v in values}
    assert found == dict.fromkeys(values, (icss, nordcan))


@pytest.mark.parametrize(
    "text",
    [
        "C18-20", "C18 C19 C20", "c18 to c20", "C18/C19/C20", "C18, C19 and C20", "C18,19,20",
        "C18\u2014C20", "C18.0-C20.9", "Bowel (C18-C20)", "C18-C21 excl. C21", "C18-C20 15 to 99",
    ],
)  # fmt: skip
def test_a_list_of_codes_is_read_to_its_end(text):
    assert codes_in(text) == {f"C{number}" for number in range(180, 210)}
    groups = SiteGroups({"Bowel": text})
    assert [groups.group_of((code,)) for code in ("C20", "C21")] == ["Bowel", "Other sites"]


def test_a_range_can_cross_letters_but_not_run_backwards():
    assert codes_in("C97-D01") == codes_in("C97-C99, D00, D01")
    with pytest.raises(fpm.FpmError, match="runs backwards"):
        SiteGroups({"Bowel": "C20-C18"})


def test_a_group_of_local_codes_takes_the_standard_of_its_name(make):
    cohort = make(change=lambda frame: frame.assign(local=1 + (frame.site == "Melanoma")))
    found = fpm.registry_tables(cohort, 1, site="local", site_groups={"Rest": 1, "Melanoma": 2})
    assert list(found.to_frame().standard) == ["ICSS 1", "ICSS 2"]


def test_a_note_says_what_a_wider_group_leaves_out(make):
    groups = {"Any": "C00-C97", "Prostate": "C61"}
    found = fpm.registry_tables(make(), 1, site="icd10", site_groups=groups)
    count = f"{found.to_frame().patients[1]:,} patients with 'C61'"
    assert f"{count} went to a narrower group, and 'Any' leaves them out" in " ".join(found.notes)


def test_every_recorded_code_gets_its_recorded_standard():
    recorded = json.loads(shared.shared_path("reference/registries/age_standards.json").read_text())
    for name in ("icss2", "icss3"):
        assert {standard_for((code,), "icss") for code in recorded["icss"][name]["icd10"]} == {name}
    for kind in ("little_age_dependence", "bone", "young_adults", "acute_lymphatic_leukaemia"):
        for code in recorded["nordcan"][kind]["icd10"]:
            shares = fpm.Standard.named(standard_for((code,), "nordcan")).to_frame().share
            assert list(shares) == pytest.approx(
                recorded["nordcan"][kind]["five_groups"]["weights"]
            )


def test_a_default_groups_name_and_its_codes_agree_on_the_standard():
    for name, codes in DEFAULT_GROUPS.items():
        assert standard_for((name,), "icss") == standard_for((codes,), "icss"), name


def test_the_narrower_entry_wins_and_a_tie_is_refused():
    groups = SiteGroups("default")
    assert [groups.group_of((code,)) for code in ("C910", "C91.1", "C13", "C80", "X1")] == [
        "Acute lymphatic leukaemia", "Other leukaemia", "Lip, mouth and pharynx", "Other sites",
        "Unknown site",
    ]  # fmt: skip
    assert SiteGroups({"Bowel": [153, "Rectum"]}).group_of((153.0,)) == "Bowel"
    with pytest.raises(fpm.FpmError, match="in both 'A' and 'B'"):
        SiteGroups({"A": "C18", "B": ["C18", "C19"]}).group_of(("C18.1",))


def test_unknown_codes_are_counted_and_keep_their_patients(make):
    def spoilt(frame):
        codes = frame.icd10.to_numpy(dtype=object, copy=True)
        codes[:6] = ["C80.9", "C80.9", "1234", "1234", "Z99", None]
        return frame.assign(icd10=codes)

    cohort, groups = make(change=spoilt), {"Bowel": "C18-C20", "Skin": "C43", "Prostate": "C61"}
    found = fpm.registry_tables(cohort, 1, site="icd10", site_groups=groups)
    frame, notes = found.to_frame().set_index("icd10"), " ".join(found.notes)
    assert list(frame.index) == [*groups, "Other sites", "Unknown site"]
    assert list(frame.patients[-2:]) == [2, 4]
    assert frame.patients.sum() == len(cohort)
    assert frame.standard["Skin"].startswith("ICSS 2")
    assert "2 patients with 'C80.9' fell in no group" in notes
    assert "3 patients with '1234', 'Z99' had no known code" in notes
    as_they_are = fpm.registry_tables(cohort, 1, site="icd10")
    assert "C18.7" in set(as_they_are.to_frame().icd10)
    assert "3 patients with '1234', 'Z99' had no ICD-10 code" in " ".join(as_they_are.notes)
