"""What vendors call the columns of a table of prices."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

# Each role's names in order of preference, as `key` spells them: bare lower-case letters.
_NAMES = {
    "open": """open opening first o dlyopen openprc prcod apertura abertura ouverture
        ouv ouvert eroffnung eroffnungskurs erster otwarcie acilis oppning открытие откр
        开盘 开盘价 開盤 開盤價 始値 시가""",
    "high": """high highest hi max maximum h askhi dlyhigh prchd maximo maxima massimo
        haut plushaut hoch tageshoch hochstkurs hoog hoogste najwyzszy maks kursmax
        yuksek enyuksek hogst hogsta hogstakurs hoy tertinggi cao caonhat максимум макс
        最高 最高价 最高價 高 高値 고가""",
    "low": """low lowest lo min minimum l bidlo dlylow prcld minimo minima bas plusbas
        tief tagestief tiefstkurs laag laagste najnizszy kursmin dusuk endusuk lagst
        lagsta lagstakurs lav terendah thap thapnhat минимум мин 最低 最低价 最低價 低 安値 저가""",
    "close": """close closelast closing last lasttraded lasttrade ltp c prc dlyclose
        dlyprc prccd cierre ultimo ultima fechamento chiusura cloture clot dernier
        fermeture schluss schlusskurs zuletzt letzter slot slotkoers laatste zamkniecie
        kurszamkniecia ostatnio kapanis simdi son stangning slutkurs senaste siste
        terakhir penutupan dongcua giadongcua lancuoi закрытие цена 收盘 收盘价 收盤 收盤價 終値 종가
        settle settlement price precio preco prezzo cours kurs""",
    "adjusted_close": """adjclose adjustedclose closeadj closeadjusted adjclosing
        adjustedclosing cierreajustado fechamentoajustado 調整後終値 終値調整値 调整后收盘价""",
    "volume": """volume vol v dlyvol cshtrd totalvolume tradevolume tradedvolume
        volumetraded sharevolume shares sharestraded noofshares numberofshares
        totaltradedquantity totaltradequantity tottrdqty ttltrdqnty tradedquantity
        quantity qty volumefrom basevolume realvolume capacity stuck stucke stuecke
        volumen volumi volym wolumen hacim hac kl khoiluong объем 成交量 交易量 成交股數 成交数量 出来高
        売買高 거래량 tickvol tickvolume""",
}
# Words around a name that do not change its role, as in 'High Price', 'PX_LAST' and 'Daily Low'.
_FILLERS = {"price", "prices", "px", "index", "day", "daily", "value", "rate", "trdprc", "usd", "eur"}
# Words beside a name that make it something else, as in 'Prev Close'.
_OTHER_MEANINGS = {
    "prev",
    "previous",
    "52w",
    "52wk",
    "year",
    "time",
    "change",
    "avg",
    "average",
    "ma",
    "interest",
}
# These fit too many other things to mark a column alone.
_VAGUE = {"o", "h", "l", "c", "v", "max", "min", "maximum", "minimum", "first", "last", "son"}


def _words(name: Hashable) -> list[str]:
    """The words of a name, without accents, a unit in brackets, or a number in front as in '2. high'."""
    text = unicodedata.normalize("NFKD", str(name).lower().replace("ı", "i").replace("đ", "d"))
    text = "".join(letter for letter in text.replace("ø", "o") if not unicodedata.combining(letter))
    text = re.sub(r"\(.*?\)|\[.*?\]|^\d[a-z]?\. ", " ", unicodedata.normalize("NFC", text))
    return re.findall(r"[^\W_]+", text)


def key(name: Hashable) -> str:
    """A name reduced to what tells its role."""
    words = _words(name)
    joined = "".join([word for word in words if word not in _FILLERS] or words)
    return joined.removesuffix("price") or joined


_RANKS = {role: {name: rank for rank, name in enumerate(names.split())} for role, names in _NAMES.items()}


def _rank(name: Hashable, role: str) -> int | None:
    """How early a column comes among those that may have a role, or None if its name does not fit.

    Beside the names themselves, one word may go with them: 'IBM.High', 'Volume BTC' or 'Bid Low'.
    """
    ranks = _RANKS[role]
    if key(name) in ranks:
        return ranks[key(name)]
    words = _words(name)
    if role == "adjusted_close":
        return len(ranks) if words[-1:] == ["adjusted"] else None
    if len(words) == 2 and role in words and key(name) not in _RANKS["adjusted_close"]:
        if _OTHER_MEANINGS.intersection(words):
            return None
        return len(ranks)
    return None


def candidates(names: Iterable[Hashable], role: str) -> list[Hashable]:
    """The names that fit a role, best first."""
    ranks = {name: rank for name in names if (rank := _rank(name, role)) is not None}
    return sorted(ranks, key=ranks.__getitem__)


def volume_in(table: pd.DataFrame, name: Hashable = None) -> pd.Series | None:
    """The column of that name, or else the likeliest one, if it holds numbers."""
    numbers = table.select_dtypes("number")
    names = [name] if name is not None else candidates(numbers.columns, "volume")
    places = np.flatnonzero(numbers.columns.isin(names[:1]))
    return numbers.iloc[:, places[0]] if len(places) else None


def role_of(name: Hashable) -> str | None:
    """The role that a name plainly has, if any."""
    if key(name) in _VAGUE:
        return None
    return next((role for role, ranks in _RANKS.items() if key(name) in ranks), None)


def has_range(names: Iterable[Hashable]) -> bool:
    """Whether the names are those of a table of prices, with a high, a low and a close."""
    names = list(names)
    if {"high", "low"} <= set(names):
        return True
    has_close = candidates(names, "close") or candidates(names, "adjusted_close")
    return bool(has_close and candidates(names, "high") and candidates(names, "low"))
