ptf ~
Two linear stores
~fast        ~  recession constant, 1/day
~slow        ~  recession constant, 1/day
~share       ~  of the peak, from the fast store
~peak        ~  m3/s
