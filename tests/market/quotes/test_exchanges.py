import pytest

from ofi_gym.market import read_quotes


def test_quotes_and_trades_of_different_exchanges_are_refused(tmp_path):
    def read(exchange):
        head, row = "exchange,symbol,timestamp,local_timestamp", "BTCUSDT,1700000000000000,1700000000000100"
        quotes = f"{head},ask_amount,ask_price,bid_price,bid_amount\nbinance-futures,{row},1,101,100,1\n"
        (tmp_path / "quotes.csv").write_text(quotes)
        (tmp_path / "trades.csv").write_text(f"{head},id,side,price,amount\n{exchange},{row},1,buy,101,1\n")
        return read_quotes(tmp_path)

    assert len(read("binance-futures")) == 2
    with pytest.raises(ValueError, match="BTCUSDT on binance, and another file has it on binance-futures"):
        read("binance")
