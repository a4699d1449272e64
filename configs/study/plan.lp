Minimize
 cost: 30 make_chairs + 70 make_tables + 55 buy_chairs + 140 buy_tables + 12 overtime
Subject To
 chairs: make_chairs + buy_chairs = 400
 tables: make_tables + buy_tables = 150
 hours: 2 make_chairs + 4 make_tables - overtime <= 1300
 wood: 3 make_chairs + 10 make_tables <= 3000
Bounds
 overtime <= 200
 buy_tables <= 60
End
