# Orders of one account run in the order in which they were placed.
order_by: payload.account
secret_in_result: block
