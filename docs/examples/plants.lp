\ Two plants make chairs and tables for one market. Chairs can also be bought in.
Minimize
 cost: 9 north_chairs + 31 north_tables + 200 north_open
     + 11 south_chairs + 27 south_tables + 150 south_open + 19.5 bought_chairs
Subject To
 north_hours: 1.5 north_chairs + 4 north_tables - 60 north_open <= 0
 south_hours: 1.25 south_chairs + 5 south_tables - 50 south_open <= 0
 chairs: north_chairs + south_chairs + bought_chairs >= 45
 tables: north_tables + south_tables = 12
Generals
 north_chairs north_tables south_chairs south_tables
Binaries
 north_open south_open
End
