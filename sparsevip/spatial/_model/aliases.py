"""Countries that statistics list under several names."""

from __future__ import annotations

import re

from ..._tables.suggest import plain

_COUNTRIES = """
Turkey | Türkiye
United States | United States of America | USA | US
United Kingdom | UK | Great Britain | United Kingdom of Great Britain and Northern Ireland
Russia | Russian Federation
China | China, mainland | Mainland China | People's Republic of China | PRC
South Korea | Republic of Korea | Korea, Rep. | Korea, Republic of | Korea, South | Rep. of Korea | Korea
North Korea | Democratic People's Republic of Korea | Korea, Dem. People's Rep. | Korea, North | DPRK
Czechia | Czech Republic
Slovakia | Slovak Republic
Netherlands | The Netherlands | Netherlands (Kingdom of the) | Holland
North Macedonia | Macedonia
Moldova | Republic of Moldova
Iran | Iran (Islamic Republic of) | Iran, Islamic Rep. | Islamic Republic of Iran
Syria | Syrian Arab Republic
Egypt | Egypt, Arab Rep.
Yemen | Yemen, Rep.
United Arab Emirates | UAE
Palestine | State of Palestine | West Bank and Gaza
Kyrgyzstan | Kyrgyz Republic
Myanmar | Burma
Laos | Lao PDR | Lao People's Democratic Republic
Brunei | Brunei Darussalam
Timor-Leste | East Timor
Taiwan | Chinese Taipei | China, Taiwan Province of
Hong Kong | China, Hong Kong SAR | Hong Kong SAR, China
Côte d'Ivoire | Ivory Coast
Cabo Verde | Cape Verde
Eswatini | Swaziland
Tanzania | United Republic of Tanzania
Gambia | The Gambia | Gambia, The
DR Congo | DRC | Democratic Republic of the Congo | Congo, Dem. Rep. | Congo (Kinshasa)
Republic of the Congo | Congo, Rep. | Congo (Brazzaville)
Bolivia | Bolivia (Plurinational State of)
Venezuela | Venezuela (Bolivarian Republic of) | Venezuela, RB
Bahamas | The Bahamas | Bahamas, The
"""


def _letters(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower()) if name.isascii() else plain(name)


_COUNTRY_OF = {
    _letters(name): at for at, line in enumerate(_COUNTRIES.strip().splitlines()) for name in line.split("|")
}


def country_of(name: str) -> int | None:
    """A number that all the names of a country share, if it has several."""
    return _COUNTRY_OF.get(_letters(name))
