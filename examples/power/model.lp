\ Which power stations run in each part of a day (on_*, start_*), and what they make
\ (output_*). history.csv replaces the load and the wind with those of past days.
Minimize
  cost: 5400 on_coal_night + 9000 start_coal_night + 120 output_coal_night
    + 5400 on_coal_morning + 9000 start_coal_morning + 120 output_coal_morning
    + 5400 on_coal_afternoon + 9000 start_coal_afternoon + 120 output_coal_afternoon
    + 5400 on_coal_evening + 9000 start_coal_evening + 120 output_coal_evening
    + 3000 on_gas_a_night + 2400 start_gas_a_night + 210 output_gas_a_night
    + 3000 on_gas_a_morning + 2400 start_gas_a_morning + 210 output_gas_a_morning
    + 3000 on_gas_a_afternoon + 2400 start_gas_a_afternoon + 210 output_gas_a_afternoon
    + 3000 on_gas_a_evening + 2400 start_gas_a_evening + 210 output_gas_a_evening
    + 2700 on_gas_b_night + 2000 start_gas_b_night + 230 output_gas_b_night
    + 2700 on_gas_b_morning + 2000 start_gas_b_morning + 230 output_gas_b_morning
    + 2700 on_gas_b_afternoon + 2000 start_gas_b_afternoon + 230 output_gas_b_afternoon
    + 2700 on_gas_b_evening + 2000 start_gas_b_evening + 230 output_gas_b_evening
    + 900 on_peaker_a_night + 300 start_peaker_a_night + 420 output_peaker_a_night
    + 900 on_peaker_a_morning + 300 start_peaker_a_morning + 420 output_peaker_a_morning
    + 900 on_peaker_a_afternoon + 300 start_peaker_a_afternoon + 420 output_peaker_a_afternoon
    + 900 on_peaker_a_evening + 300 start_peaker_a_evening + 420 output_peaker_a_evening
    + 700 on_peaker_b_night + 200 start_peaker_b_night + 460 output_peaker_b_night
    + 700 on_peaker_b_morning + 200 start_peaker_b_morning + 460 output_peaker_b_morning
    + 700 on_peaker_b_afternoon + 200 start_peaker_b_afternoon + 460 output_peaker_b_afternoon
    + 700 on_peaker_b_evening + 200 start_peaker_b_evening + 460 output_peaker_b_evening
    + 1200 import_night
    + 1200 import_morning
    + 1200 import_afternoon
    + 1200 import_evening
Subject To
  most_coal_night: output_coal_night - 300 on_coal_night <= 0
  least_coal_night: output_coal_night - 120 on_coal_night >= 0
  starts_coal_night: on_coal_night - start_coal_night <= 0
  most_coal_morning: output_coal_morning - 300 on_coal_morning <= 0
  least_coal_morning: output_coal_morning - 120 on_coal_morning >= 0
  starts_coal_morning: on_coal_morning - on_coal_night - start_coal_morning <= 0
  most_coal_afternoon: output_coal_afternoon - 300 on_coal_afternoon <= 0
  least_coal_afternoon: output_coal_afternoon - 120 on_coal_afternoon >= 0
  starts_coal_afternoon: on_coal_afternoon - on_coal_morning - start_coal_afternoon <= 0
  most_coal_evening: output_coal_evening - 300 on_coal_evening <= 0
  least_coal_evening: output_coal_evening - 120 on_coal_evening >= 0
  starts_coal_evening: on_coal_evening - on_coal_afternoon - start_coal_evening <= 0
  most_gas_a_night: output_gas_a_night - 180 on_gas_a_night <= 0
  least_gas_a_night: output_gas_a_night - 60 on_gas_a_night >= 0
  starts_gas_a_night: on_gas_a_night - start_gas_a_night <= 0
  most_gas_a_morning: output_gas_a_morning - 180 on_gas_a_morning <= 0
  least_gas_a_morning: output_gas_a_morning - 60 on_gas_a_morning >= 0
  starts_gas_a_morning: on_gas_a_morning - on_gas_a_night - start_gas_a_morning <= 0
  most_gas_a_afternoon: output_gas_a_afternoon - 180 on_gas_a_afternoon <= 0
  least_gas_a_afternoon: output_gas_a_afternoon - 60 on_gas_a_afternoon >= 0
  starts_gas_a_afternoon: on_gas_a_afternoon - on_gas_a_morning - start_gas_a_afternoon <= 0
  most_gas_a_evening: output_gas_a_evening - 180 on_gas_a_evening <= 0
  least_gas_a_evening: output_gas_a_evening - 60 on_gas_a_evening >= 0
  starts_gas_a_evening: on_gas_a_evening - on_gas_a_afternoon - start_gas_a_evening <= 0
  most_gas_b_night: output_gas_b_night - 150 on_gas_b_night <= 0
  least_gas_b_night: output_gas_b_night - 50 on_gas_b_night >= 0
  starts_gas_b_night: on_gas_b_night - start_gas_b_night <= 0
  most_gas_b_morning: output_gas_b_morning - 150 on_gas_b_morning <= 0
  least_gas_b_morning: output_gas_b_morning - 50 on_gas_b_morning >= 0
  starts_gas_b_morning: on_gas_b_morning - on_gas_b_night - start_gas_b_morning <= 0
  most_gas_b_afternoon: output_gas_b_afternoon - 150 on_gas_b_afternoon <= 0
  least_gas_b_afternoon: output_gas_b_afternoon - 50 on_gas_b_afternoon >= 0
  starts_gas_b_afternoon: on_gas_b_afternoon - on_gas_b_morning - start_gas_b_afternoon <= 0
  most_gas_b_evening: output_gas_b_evening - 150 on_gas_b_evening <= 0
  least_gas_b_evening: output_gas_b_evening - 50 on_gas_b_evening >= 0
  starts_gas_b_evening: on_gas_b_evening - on_gas_b_afternoon - start_gas_b_evening <= 0
  most_peaker_a_night: output_peaker_a_night - 70 on_peaker_a_night <= 0
  least_peaker_a_night: output_peaker_a_night - 15 on_peaker_a_night >= 0
  starts_peaker_a_night: on_peaker_a_night - start_peaker_a_night <= 0
  most_peaker_a_morning: output_peaker_a_morning - 70 on_peaker_a_morning <= 0
  least_peaker_a_morning: output_peaker_a_morning - 15 on_peaker_a_morning >= 0
  starts_peaker_a_morning: on_peaker_a_morning - on_peaker_a_night - start_peaker_a_morning <= 0
  most_peaker_a_afternoon: output_peaker_a_afternoon - 70 on_peaker_a_afternoon <= 0
  least_peaker_a_afternoon: output_peaker_a_afternoon - 15 on_peaker_a_afternoon >= 0
  starts_peaker_a_afternoon: on_peaker_a_afternoon - on_peaker_a_morning - start_peaker_a_afternoon <= 0
  most_peaker_a_evening: output_peaker_a_evening - 70 on_peaker_a_evening <= 0
  least_peaker_a_evening: output_peaker_a_evening - 15 on_peaker_a_evening >= 0
  starts_peaker_a_evening: on_peaker_a_evening - on_peaker_a_afternoon - start_peaker_a_evening <= 0
  most_peaker_b_night: output_peaker_b_night - 50 on_peaker_b_night <= 0
  least_peaker_b_night: output_peaker_b_night - 10 on_peaker_b_night >= 0
  starts_peaker_b_night: on_peaker_b_night - start_peaker_b_night <= 0
  most_peaker_b_morning: output_peaker_b_morning - 50 on_peaker_b_morning <= 0
  least_peaker_b_morning: output_peaker_b_morning - 10 on_peaker_b_morning >= 0
  starts_peaker_b_morning: on_peaker_b_morning - on_peaker_b_night - start_peaker_b_morning <= 0
  most_peaker_b_afternoon: output_peaker_b_afternoon - 50 on_peaker_b_afternoon <= 0
  least_peaker_b_afternoon: output_peaker_b_afternoon - 10 on_peaker_b_afternoon >= 0
  starts_peaker_b_afternoon: on_peaker_b_afternoon - on_peaker_b_morning - start_peaker_b_afternoon <= 0
  most_peaker_b_evening: output_peaker_b_evening - 50 on_peaker_b_evening <= 0
  least_peaker_b_evening: output_peaker_b_evening - 10 on_peaker_b_evening >= 0
  starts_peaker_b_evening: on_peaker_b_evening - on_peaker_b_afternoon - start_peaker_b_evening <= 0
  load_night: output_coal_night + output_gas_a_night + output_gas_b_night + output_peaker_a_night + output_peaker_b_night
    + wind_night + import_night - export_night = 288
  forecast_night: wind_night <= 80
  load_morning: output_coal_morning + output_gas_a_morning + output_gas_b_morning + output_peaker_a_morning + output_peaker_b_morning
    + wind_morning + import_morning - export_morning = 480
  forecast_morning: wind_morning <= 80
  load_afternoon: output_coal_afternoon + output_gas_a_afternoon + output_gas_b_afternoon + output_peaker_a_afternoon + output_peaker_b_afternoon
    + wind_afternoon + import_afternoon - export_afternoon = 456
  forecast_afternoon: wind_afternoon <= 80
  load_evening: output_coal_evening + output_gas_a_evening + output_gas_b_evening + output_peaker_a_evening + output_peaker_b_evening
    + wind_evening + import_evening - export_evening = 552
  forecast_evening: wind_evening <= 80
Binary
  on_coal_night start_coal_night
  on_coal_morning start_coal_morning
  on_coal_afternoon start_coal_afternoon
  on_coal_evening start_coal_evening
  on_gas_a_night start_gas_a_night
  on_gas_a_morning start_gas_a_morning
  on_gas_a_afternoon start_gas_a_afternoon
  on_gas_a_evening start_gas_a_evening
  on_gas_b_night start_gas_b_night
  on_gas_b_morning start_gas_b_morning
  on_gas_b_afternoon start_gas_b_afternoon
  on_gas_b_evening start_gas_b_evening
  on_peaker_a_night start_peaker_a_night
  on_peaker_a_morning start_peaker_a_morning
  on_peaker_a_afternoon start_peaker_a_afternoon
  on_peaker_a_evening start_peaker_a_evening
  on_peaker_b_night start_peaker_b_night
  on_peaker_b_morning start_peaker_b_morning
  on_peaker_b_afternoon start_peaker_b_afternoon
  on_peaker_b_evening start_peaker_b_evening
End
