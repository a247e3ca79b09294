Two linear stores
par_fast  recession constant, 1/day
par_slow  recession constant, 1/day
par_share  of the peak, from the fast store
par_peak  m3/s
