"""Generated contracts, in which features meet, judged by an oracle and by relations between prices."""
