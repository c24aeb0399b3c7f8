"""No password and no query of an address is ever shown. SQLAlchemy and urllib are the oracles."""

from urllib.parse import unquote, urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy.engine import make_url

from hbmo_tracking.export.address import (
    escaped_address,
    is_incomplete,
    public_address,
    without_secrets,
)

_MARKS = st.text("@/#?:;=&!, ", max_size=2)
PASSWORDS = st.builds("{}Zq7{}Wx8{}Kv9{}".format, _MARKS, _MARKS, _MARKS, _MARKS)
FORMS = [
    "postgresql://me:{}@host/db",
    "postgresql+psycopg://me@corp:{}@host:5432/db?sslmode=require",
    "https://me:{}@host:5000/mlflow",
    "me@corp:{}@host",
    "postgresql://me@host:5432/db?password={}",
    "postgresql://host/db?password={}",
    "http://host:5000?token={}",
    "mssql+pyodbc:///?odbc_connect=DRIVER={{ODBC Driver 18}};UID=me;PWD={}",
    "sqlite:///a@b.db?key={}",
    "Driver=x;PWD={}",
]


@settings(max_examples=300)
@given(st.sampled_from(FORMS), PASSWORDS)
def test_no_piece_of_a_password_is_shown_wherever_a_library_cuts_it(form, password):
    address = form.format(password)
    shown = public_address(address)
    echoes = f"bad {address!r}; no host '{address.partition('@')[2].lower()}'"
    for text in (shown, without_secrets(echoes, [address])):
        assert not any(piece in text.lower() for piece in ("zq7", "wx8", "kv9", "sslmode"))
    assert is_incomplete(shown)
    assert not is_incomplete(address)
    assert public_address(shown) == shown


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("postgresql://me:Ab3/xY9@host/db", "postgresql://me:***@host/db"),
        ("mysql://me@corp:p@ss#1?@host:3306/db", "mysql://me@corp:***@host:3306/db"),
        ("postgresql://me@host/db?password=x", "postgresql://me@host/db?***"),
        ("https://token@host/", "https://***@host/"),
        ("postgresql://me:secret/db", "postgresql://me:***"),
    ],
)
def test_the_rest_of_the_address_is_still_shown(address, shown):
    assert public_address(address) == shown


@pytest.mark.parametrize(
    "address",
    [
        "sqlite:////home/me@corp/a:b#1.db",
        "http://127.0.0.1:5000/mlflow",
        "postgresql://me@[::1]:5432/db",
        "databricks://profile:prefix",
        "[::1]:6379",
        "auto",
    ],
)
def test_an_address_with_no_secret_stays_whole(address):
    assert public_address(address) == escaped_address(address) == address


@pytest.mark.parametrize("password", ["Ab3/xY9", "p@ss", "a#b?c", "a b:c"])
def test_libraries_read_a_password_as_it_was_typed(password):
    url = make_url(escaped_address(f"postgresql://me@corp:{password}@host/db"))
    assert (url.username, url.password, url.host) == ("me@corp", password, "host")
    parts = urlsplit(escaped_address(f"http://me:{password}@host:5000"))
    assert (unquote(parts.password), parts.hostname, parts.port) == (password, "host", 5000)
