"""A market of options with known volatilities, and its chain as vendors write it. Prices are by Black's formula."""

import datetime

import numpy as np
import pandas as pd
from scipy.stats import norm

import sgwave as sg
from benchmarks.smile_references import total_variance

TODAY = datetime.date(2027, 3, 15)
SPOT, RATE, YIELD = 2000.0, 0.04, 0.015
SURFACE = sg.SSVI(0.22, -0.6, 0.9, 0.45)


def true_vols(moneyness, times):
    return np.sqrt(total_variance(SURFACE, np.log(moneyness), times) / times)


def market(days=(32, 95, 368), strikes=range(1700, 2301, 75)):
    """A row for each call and put, with a spread of 2% around its price."""
    table = pd.MultiIndex.from_product(
        [days, list(map(float, strikes)), ["C", "P"]], names=["days", "strike", "side"]
    ).to_frame(False)
    table["expiry"] = pd.Timestamp(TODAY) + pd.to_timedelta(table.days, "D")
    times = table.days / 365
    table["forward"] = SPOT * np.exp((RATE - YIELD) * times)
    table["vol"] = true_vols(table.strike / table.forward, times)
    deviations = table.vol * np.sqrt(times)
    upper = np.log(table.forward / table.strike) / deviations + deviations / 2
    sign = np.where(table.side == "C", 1, -1)
    value = table.forward * norm.cdf(sign * upper) - table.strike * norm.cdf(sign * (upper - deviations))
    table["price"] = (sign * value * np.exp(-RATE * times)).round(4)
    table["bid"] = (0.99 * table.price).round(4)
    table["ask"] = (2 * table.price - table.bid).round(4)
    return table


def _lines(head, rows, form):
    return "\n".join([*head, *map(form, rows)]) + "\n"


def _pairs(table):
    rows = list(table.itertuples())
    return zip(rows[::2], rows[1::2], strict=True)


def occ(row, root="ABC"):
    return f"{root}{row.expiry:%y%m%d}{row.side}{round(1000 * row.strike):08}"


def cboe(table):
    side = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    head = ["", 'ABC INDEX,"Last: 2,000.00",Change: 1', '"Date: March 15, 2027 at 4:15 PM EDT",Bid: 1999,Ask: 2001']
    head.append(f"Expiration Date,Calls,{side},Strike,Puts,{side}")

    def cells(row):
        return f"{occ(row)},0,0,{row.bid},{row.ask},5,{row.vol + 0.02:.4f},0,0,10"

    return _lines(head, _pairs(table), lambda p: f"{p[0].expiry:%a %b %d %Y},{cells(p[0])},{p[0].strike},{cells(p[1])}")


def old_cboe(table):
    side = "Last Sale,Net,Bid,Ask,Vol,Open Int,"

    def cells(row):
        letter = chr(ord("A") + row.expiry.month - 1 + (12 if row.side == "P" else 0))
        symbol = f"{row.expiry:%y %b} {row.strike:.2f} (ABC{row.expiry:%y%d}{letter}{row.strike:.0f}-E)"
        return f"{symbol},0.0,0.0,{row.bid},{row.ask},{20 + row.Index % 7},10,"

    head = ["ABC (ABC INDEX),2000.00,+1.00,", "Mar 15 2027 @ 14:03 ET,", f"Calls,{side}Puts,{side}"]
    return _lines(head, _pairs(table), lambda pair: cells(pair[0]) + cells(pair[1]))


def yfinance(table):
    head = [
        "contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,change,volume,openInterest,impliedVolatility,currency"
    ]
    return _lines(
        head,
        table.itertuples(),
        lambda row: (
            f"{occ(row)},2027-03-0{1 + row.Index % 5} 15:30:00+00:00,{row.strike},1.5,{row.bid},{row.ask},0.0,,"
            f"3,{1.2 * row.vol:.5f},USD"
        ),
    )


def option_metrics(table):
    head = ["secid,date,exdate,cp_flag,strike_price,best_bid,best_offer,impl_volatility,delta,ticker,index_flag"]
    return _lines(
        head,
        table.itertuples(),
        lambda row: (
            f"1234,20270315,{row.expiry:%Y%m%d},{row.side},{1000 * row.strike:.0f},{row.bid},{row.ask},"
            f"{-99.99 if row.Index % 5 else row.vol:.4f},0.5,ABC,1"
        ),
    )


def deribit(table):
    head = ["instrument_name,creation_timestamp,bid_price,ask_price,mark_price,underlying_price,underlying_index"]
    return _lines(
        head,
        table.itertuples(),
        lambda row: (
            f"ABC-{row.expiry.day}{row.expiry:%b%y}-{row.strike:.0f}-{row.side}".upper()
            + f",1805100000000,{row.bid / row.forward:.9f},{row.ask / row.forward:.9f},0,"
            + f"{row.forward:.4f},SYN.{row.days}"
        ),
    )


def nse(table):
    """It has one expiry, which is in the file's name."""
    head = ["CALLS,,PUTS", ",OI,CHNG IN OI,VOLUME,IV,LTP,CHNG,BID QTY,BID,ASK,ASK QTY,STRIKE,BID QTY,BID,ASK,ASK QTY,"]
    head[1] += "CHNG,LTP,IV,VOLUME,CHNG IN OI,OI,"
    return _lines(
        head,
        _pairs(table),
        lambda p: (
            f',"1,20,000",-,7,-,-,-,65,{p[0].bid},{p[0].ask},65,"{p[0].strike:,.2f}",65,{p[1].bid},{p[1].ask},65,'
            f"-,-,{100 * p[1].vol:.2f},9,-,8,"
        ),
    )


def bhavcopy(table):
    head = ["INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,SETTLE_PR,OPEN_INT,TIMESTAMP,"]
    head.append("FUTIDX,ABC,16-Apr-2027,0,XX,2004,2004,10,15-MAR-2027,")
    return _lines(
        head,
        table.itertuples(),
        lambda row: f"OPTIDX,ABC,{row.expiry:%d-%b-%Y},{row.strike},{row.side}E,3,{row.price},10,15-MAR-2027,",
    )


def prefixed(table):
    head = ["[QUOTE_DATE], [QUOTE_TIME_HOURS], [UNDERLYING_LAST], [EXPIRE_DATE], [P_BID], [P_ASK], [STRIKE], [C_BID], "]
    head[0] += "[C_ASK], [STRIKE_DISTANCE]"
    return _lines(
        head,
        _pairs(table),
        lambda p: (
            f"{TODAY}, 16, 2000.0, {p[0].expiry:%Y-%m-%d}, {p[1].bid}, {p[1].ask}, {p[0].strike}, {p[0].bid}, "
            f"{p[0].ask}, 7"
        ),
    )


def unlabelled(table):
    """Only their values show that the puts come first."""
    return _lines(
        ["Expiry;Bid;Ask;Strike;Bid;Ask"],
        _pairs(table),
        lambda p: f"{p[0].expiry:%d/%m/%Y};{p[1].bid};{p[1].ask};{p[0].strike};{p[0].bid};{p[0].ask}".replace(".", ","),
    )


VENDORS = {
    write.__name__: write
    for write in (cboe, old_cboe, yfinance, option_metrics, deribit, bhavcopy, prefixed, unlabelled)
}
